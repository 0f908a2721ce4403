"""The numbers of `groups` on cubes, and of deconvolving volumes. The argument is as for `stack_models`."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

import nltile
from benchmarks.common import add_noise, psnr
from benchmarks.fit.groups import excess, schedule_numbers
from benchmarks.fit.search import constant, fit, member
from benchmarks.fit.stack_models import mean_psnr, volumes
from nltile.models import groups
from nltile.models.protocol import Form
from nltile.operators import richardson_lucy
from nltile.tasks import deconvolution

# Widths and σ. A fit to one noise level puts the weight at a cliff, beyond which the others grow worms.
BLURS = [((2.2, 1.2, 1.2), 4), ((2.2, 1.2, 1.2), 1), ((1.5, 2, 2), 25), ((0.8, 0.7, 0.7), 8)]
INNER = np.s_[2:-2, 4:-4, 4:-4]  # what is recorded; the rest shines into it


def deconvolved(truths: list[np.ndarray]) -> float:
    scores = []
    for seed, truth in enumerate(truths):
        for widths, sigma in BLURS[seed % 2 :: 2]:
            stack = add_noise(ndimage.gaussian_filter(truth, widths)[INNER], sigma, seed)
            result = nltile.deblur(stack, "gaussian:{},{},{}".format(*widths), axes="zyx", sigma=sigma)
            scores.append(psnr(result, truth[INNER]))
    return float(np.mean(scores))


def main() -> None:
    if len(sys.argv) < 2 or not (truths := volumes(Path(sys.argv[1]), Form.CUBES)):
        sys.exit(__doc__)
    schedule = list(schedule_numbers(groups.CUBE_SCHEDULES[3]))
    fit("groups, cubes", schedule, partial(mean_psnr, "groups", Form.CUBES, {}, truths))
    numbers = [
        *(member(deconvolution, "USUAL", name) for name in ("start", "end", "weight", "memory")),
        *(
            constant(deconvolution, name)
            for name in ("POWER", "NARROW", "START_SIGMAS", "HIGHEST_START", "DROWNED")
        ),
        *(constant(richardson_lucy, name) for name in ("ITERATIONS", "SLACK")),
        constant(richardson_lucy, "CARRIED", 1),
        member(groups, "CUBE_INVERSE", "pilot", 1),
        excess(member(groups, "CUBE_INVERSE", "gain")),
    ]
    fit("deconvolution", numbers, partial(deconvolved, truths))


if __name__ == "__main__":
    main()
