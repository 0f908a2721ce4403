"""Wide holes in scikit-image's textures: contrast, the bricks' courses, tiles against one, and cost."""

import time

import numpy as np
from scipy import ndimage
from skimage import data

import nltile
from benchmarks.common import print_table

SIDE = 120
CORNERS = ((196, 196), (60, 300), (330, 70), (0, 150), (392, 392))  # the last two are on the image's border
MIDDLE = 40  # the side of a hole's middle
AROUND = 60  # the width of its surroundings
TILE = 128


def square(shape: tuple[int, ...], corner: tuple[int, int], side: int = SIDE) -> np.ndarray:
    hole = np.zeros(shape[:2], bool)
    hole[corner[0] : corner[0] + side, corner[1] : corner[1] + side] = True
    return hole


def contrast(result: np.ndarray, truth: np.ndarray, hole: np.ndarray) -> float:
    """The RMS of what a blur of 2 px removes: in the middle of a square hole, over that around it."""
    middle = ndimage.minimum_filter(hole, int(hole.sum() ** 0.5) - MIDDLE + 1, mode="constant")
    around = ndimage.maximum_filter(hole, 2 * AROUND + 1) & ~hole
    own, true = (
        image - ndimage.gaussian_filter(image, 2, output=float, axes=(0, 1)) for image in (result, truth)
    )
    return float(own[middle].std() / true[around].std())


def courses(result: np.ndarray, truth: np.ndarray, hole: np.ndarray) -> float:
    """The correlation with the truth in the hole's middle rows, of means along the courses, which run down.

    The joints across them cannot be known. Courses of the right pitch in random places would give 0.
    """
    rows = np.flatnonzero(hole.any(axis=1))
    inner = np.s_[rows[len(rows) // 4 : -len(rows) // 4][:, None], hole.any(axis=0).nonzero()[0]]
    own, true = (
        ndimage.gaussian_filter(image, (8, 2), output=float)[inner].ravel() for image in (result, truth)
    )
    return float(np.corrcoef(own, true)[0, 1])


def span(values: list[float]) -> str:
    return f"{np.mean(values):.2f} ({min(values):.2f} to {max(values):.2f})"


def main() -> None:
    rows: list[list[object]] = []
    for name in ("brick", "gravel", "grass"):
        truth = getattr(data, name)().astype(np.float32)
        holes = [square(truth.shape, corner) for corner in CORNERS]
        for fill, tried in (("texture", holes), ("smooth", holes[:1])):
            tiled = nltile.inpaint(truth * ~holes[0], holes[0], fill=fill, tile=TILE)  # it loads the kernels
            start = time.process_time()
            results = [(nltile.inpaint(truth * ~hole, hole, fill=fill), truth, hole) for hole in tried]
            seconds = (time.process_time() - start) / len(tried)
            rows.append(
                [
                    name,
                    fill,
                    span([contrast(*result) for result in results]),
                    span([courses(*result) for result in results]) if name == "brick" else "",
                    f"{np.abs(tiled - results[0][0]).max():.3f}",
                    f"{seconds:.2f}",
                ]
            )
    print_table(["Image", "Fill", "Contrast", "Courses", f"Tiles of {TILE}, most off by", "Seconds"], rows)


if __name__ == "__main__":
    main()
