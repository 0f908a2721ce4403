import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from nltile.stripes.finding import find, stripes_seen
from tests.helpers import grey, noisy
from tests.stripes.pictures import streak_field, table, with_columns, with_streaks

PICTURE = grey(320, 352)
UNSTRIPED = {
    "brick": data.brick,
    "page": data.page,
    "text": data.text,
    "photograph": lambda: PICTURE,
    "table": table,
    "shaded table": lambda: table(shade=215),
    "ledger": lambda: table(rows=288),
    "scanned table": lambda: ndimage.gaussian_filter(table(20, 50), 0.8),
    "graph paper": lambda: table(8, 8),
    "blank": lambda: np.zeros((200, 200)),
}


@pytest.mark.parametrize("sigma", [0, 10])
@pytest.mark.parametrize("name", UNSTRIPED)
def test_straight_lines_and_noise_are_no_stripes(name, sigma):
    image = noisy(UNSTRIPED[name](), sigma)
    assert not find([image])
    assert stripes_seen([image[None].astype(float)]) is None


def test_whole_columns_are_told_from_streaks_and_from_both():
    whole, fading = find([with_columns(PICTURE)]), find([with_streaks(PICTURE)])
    both = find([with_columns(with_streaks(PICTURE, length=20), offset=12)])
    assert whole.whole and not whole.spacing and 5 < whole.size < 11
    assert fading.spacing and not fading.whole
    assert both.whole and both.spacing


def test_longer_streaks_get_knots_further_apart():
    short, long = (find([with_streaks(PICTURE, length=length)]).spacing for length in (12, 80))
    assert short == 8 and long >= 32


def test_shadows_are_told_from_offsets():
    assert find([PICTURE * np.exp(0.1 * streak_field(PICTURE.shape))]).growth > 1
    assert find([with_streaks(PICTURE)]).growth == 0


@pytest.mark.parametrize("degrees", [0, 20, 90, 110, 160])
def test_the_direction_is_found(degrees):
    assert find([with_streaks(PICTURE, degrees)]).degrees == pytest.approx(degrees, abs=0.5)


def test_stripes_both_ways_are_mentioned():
    found = find([with_columns(with_columns(PICTURE, offset=4).T, offset=9, seed=1)])
    assert str(found).startswith("vertical") and "horizontal ones too" in str(found)


def test_a_surveys_windows_show_stripes_despite_missing_pixels():
    image = with_streaks(grey(512, 512), 0).astype(float)
    image[np.random.default_rng(0).random(image.shape) < 0.03] = np.nan
    image[:128] = np.nan
    windows = [image[None, y : y + 128, x : x + 128] for y in range(0, 512, 128) for x in range(0, 512, 128)]
    assert stripes_seen(windows) == "horizontal"
    assert stripes_seen([window.transpose(0, 2, 1) for window in windows]) == "vertical"


def test_one_dead_column_is_seen():
    image = noisy(PICTURE, 2).astype(float)
    image[:, 100] = 0
    assert stripes_seen([image[None]]) == "vertical"
