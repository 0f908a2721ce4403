"""The numbers of `destripe`: those of its fit, and how near pictures come to passing for stripes."""

import warnings
from functools import partial

import numpy as np

import nltile
from benchmarks.common import add_noise, data_folder, load, print_table
from benchmarks.fit.search import constant, fit
from benchmarks.stripes import SPOILERS, mean_psnr, spoilt, table
from nltile.stripes import chain, columns, evidence, finding, outliers, steps, streaks

SIDE = 256
Trials = list[tuple[np.ndarray, np.ndarray]]  # the truth, and its striped copy


def trials(*kinds: str) -> Trials:
    """Each kind of stripes gets other crops, and every third of them is noisy."""
    crops = load(data_folder() / "Kodak24", crop=SIDE)
    crops = [add_noise(crop, 6 * (n % 3 == 0), n) for n, crop in enumerate(crops)]
    chosen = [spoil for name, spoil in SPOILERS.items() if name.startswith(kinds)]
    pairs: Trials = []
    for n, spoil in enumerate(chosen):
        pairs += zip(crops[n % 4 :: 4], spoilt(crops[n % 4 :: 4], spoil), strict=True)
    return pairs


def score(pairs: Trials) -> float:
    return mean_psnr([nltile.destripe(striped) for _, striped in pairs], [truth for truth, _ in pairs])


def margins() -> None:
    """A look's `enough` and its guards must keep every picture's margin under zero."""
    photos = load(data_folder() / "Kodak24")
    groups = {
        "Kodak24": photos,
        "with noise": [add_noise(photo, 10) for photo in photos],
        "tables": [table(seed) for seed in range(100, 140)],
    }
    rows: list[list[object]] = [[look] for look in evidence.LOOKS]
    for images in groups.values():
        bands = [evidence.Bands(plane[None]) for image in images for plane in (image, image.T)]
        for row, look in zip(rows, evidence.LOOKS, strict=True):
            found = [each.looked_at(look) for each in bands]
            row.append(f"{max((e.margin for e in found if e.size >= finding.VISIBLE), default=-1):.2f}")
    print_table(["Highest margin without stripes", *groups], rows)


def main() -> None:
    warnings.filterwarnings("ignore", ".*no stripes found")
    margins()
    whole, fading = trials("Columns"), trials("Streaks", "Shadows")
    shared = [
        constant(steps, name) for name in ("SPREAD", "NOISE_REACH", "NOISE_COST", "PICTURE_COST", "FLOOR")
    ]
    shared += [constant(chain, "BROADEST"), constant(outliers, "STEP"), constant(outliers, "SHAPE")]
    fit("both kinds", shared, partial(score, whole + fading[::2]))
    fit("columns", [constant(columns, "GENEROSITY"), constant(outliers, "SLOPE")], partial(score, whole))
    own = [constant(streaks, name) for name in ("WIDEST", "GENEROSITY")]
    fit("streaks", [*own, constant(streaks, "PERSISTENCE", 0.95)], partial(score, fading[::2]))


if __name__ == "__main__":
    main()
