"""The preview sheet."""

import numpy as np
import pytest
from PIL import Image

import nltile
from tests.helpers import as_bytes, assert_refused, cli, colour, grey, noisy, psnr, save_zarr

SCAN = as_bytes(noisy(colour(300, 600)))


def test_preview(tmp_path):
    scan = save_zarr(tmp_path / "in.zarr", SCAN)
    facts = cli(
        "denoise", scan, tmp_path / "out.zarr", "--preview", "--region", "20:220,100:300", "--json"
    ).json()
    assert facts["seconds"] > 0 and sorted(path.name for path in tmp_path.iterdir()) == [
        "in.zarr",
        "out.preview.png",
    ]
    panels = [np.asarray(Image.open(facts["preview"]))[24:224, 6 + 206 * n : 206 + 206 * n] for n in range(5)]
    assert np.array_equal(panels[0], SCAN[20:220, 100:300])
    assert np.array_equal(panels[2], nltile.denoise(SCAN)[20:220, 100:300])
    assert psnr(panels[1], panels[0]) > psnr(panels[2], panels[0]) > psnr(panels[3], panels[0])
    assert np.corrcoef(panels[4].ravel(), (panels[0] - panels[2].astype(float)).ravel())[0, 1] > 0.99
    assert_refused(
        cli("denoise", scan, tmp_path / "out.zarr", "--preview", "--region", "0:900,0:10"), "must lie within"
    )


@pytest.mark.parametrize(
    "command", ["upscale --factor 2", "demosaic --pattern RGGB", "tomography", "deblur --psf box:3"]
)
def test_every_kind_of_task_can_be_previewed(command, tmp_path):
    scan = save_zarr(tmp_path / "in.zarr", noisy(grey(40, 50)))
    sheet = Image.open(
        cli(*command.split(), scan, tmp_path / "out.zarr", "--preview", "--json").json()["preview"]
    )
    panels = [np.asarray(sheet)[24:60, 6 + 206 * n : 46 + 206 * n] for n in range(5)]
    assert all(panel.std() > 2 for panel in panels)


def test_a_preview_of_inpainting_shows_the_hole(tmp_path):
    image, mask = as_bytes(grey(300, 900)), np.zeros((300, 900), np.uint8)
    image[:, 500:], mask[100:110, 850:860] = 90, 1
    image[mask > 0] = 255
    paths = [save_zarr(tmp_path / name, array) for name, array in (("in.zarr", image), ("mask.zarr", mask))]
    ran = cli("inpaint", paths[0], tmp_path / "out.zarr", "--mask", paths[1], "--preview", "--json")
    row = np.asarray(Image.open(ran.json()["preview"]))[24:280, :, 0]
    assert (row[:, 6:262] > 250).sum() == 100 and np.ptp(row[:, 530:786]) < 3
