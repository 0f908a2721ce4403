"""A region of a result is that part of the whole result."""

import numpy as np

import nltile
from tests.helpers import as_bytes, colour, noisy, psnr

SCAN = as_bytes(noisy(colour(300, 600)))


def test_a_region_is_that_part_of_the_whole_result():
    assert np.array_equal(nltile.denoise(SCAN, region="101:190,333:"), nltile.denoise(SCAN)[101:190, 333:])
    mosaic = SCAN[:80, :80, 0]
    assert (
        psnr(
            nltile.demosaic(mosaic, "RGGB", region="11:50,3:40", model="nltv"),
            nltile.demosaic(mosaic, "RGGB", model="nltv")[11:50, 3:40],
        )
        > 50
    )
    holes = np.pad(np.ones((9, 9)), ((30, 41), (30, 41)))
    assert (
        psnr(nltile.inpaint(mosaic, holes, region="20:50,20:50"), nltile.inpaint(mosaic, holes)[20:50, 20:50])
        > 50
    )
