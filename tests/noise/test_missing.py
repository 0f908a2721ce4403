import numpy as np
from scipy import ndimage

from nltile.noise.missing import NEAR, REACH, filled


def test_a_missing_pixel_takes_the_mean_of_its_nearest_known_neighbours():
    image = np.random.default_rng(0).random((1, 60, 60), np.float32)
    missing = np.zeros(image.shape, bool)
    missing[0, 10, 10] = missing[0, 20:41, 20:41] = True
    result = filled(image, missing)
    for place, width in (((0, 10, 10), NEAR), ((0, 24, 30), REACH / 2)):
        sums, weights = (
            ndimage.gaussian_filter(values * ~missing, (0, width, width), truncate=2)
            for values in (image, 1.0)
        )
        np.testing.assert_allclose(result[place], sums[place] / weights[place], rtol=1e-4)
    assert result[0, 30, 30] == 0 and np.array_equal(result[~missing], image[~missing])
