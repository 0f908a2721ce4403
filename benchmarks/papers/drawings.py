"""Pictures drawn to the papers' descriptions, from 0 to 255."""

import numpy as np
from skimage import draw


def plain_shapes() -> np.ndarray:
    """Lou's Shape: 150 px of geometric features. Blurred and noisy, it has nearly the paper's SNR."""
    image = np.zeros((150, 150), np.float32)
    image[20:65, 15:70] = 170
    image[draw.disk((45, 110), 25)] = 255
    image[draw.polygon([130, 130, 80], [20, 80, 50])] = 85
    image[draw.polygon([82, 107, 132, 107], [115, 140, 115, 90])] = 210
    return image


def shaded_shapes(side: int) -> np.ndarray:
    """Smooth coloured regions with sharp edges, which is what Mumford and Shah's energy describes."""
    y, x = np.indices((side, side)) / side
    regions = [
        (x >= 0, (60, 80, 110), x),
        ((y > 0.7 - 0.2 * x), (70, 120, 60), y),
        (np.hypot(y - 0.35, x - 0.35) < 0.22, (200, 150, 120), x + y),
        ((abs(y - 0.6) < 0.25) & (abs(x - 0.76) < 0.1), (160, 40, 40), y),
        (abs(y - 0.8) + abs(x - 0.3) < 0.13, (210, 200, 70), x),
    ]
    image = np.zeros((3, side, side))
    for inside, colour, shade in regions:
        image[:, inside] = np.array(colour)[:, None] + 40 * shade[inside]
    return image


def weave(side: int) -> np.ndarray:
    """A regular texture: crossed threads, whose periods are no whole numbers of pixels, with some grain."""
    y, x = np.indices((side, side))
    warp = np.sin(2 * np.pi * (x + 0.2 * y) / 9.3)
    weft = np.sin(2 * np.pi * (y - 0.2 * x) / 12.7)
    return 80 + 90 * np.maximum(warp, weft) + np.random.default_rng(0).normal(0, 3, (side, side))
