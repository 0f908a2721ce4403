"""Find the numbers of nltile.tasks and nltile.solve again: python -m benchmarks.fit.tasks DATA [GROUP ...]

The score is the mean PSNR on crops of Kodak24 and Set5. Numbers that only the convex solvers read, such as
each `pace`, are fitted with nltv, and the others with the task's default model. A score can be flat along
several numbers at once, so compare scores before values, and try a gain on held-out images before taking it.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from benchmarks.common import data_folder, load
from benchmarks.fit import task_trials as trials
from benchmarks.fit.search import Number, constant, fit, member
from benchmarks.fit.task_trials import Trial
from nltile.noise import levels as noise_levels
from nltile.operators import balance
from nltile.solve import problem
from nltile.tasks import deblur, decompose, demosaic, denoise, impulses, inpaint, recover, tomography, upscale


@cache
def crops(side: int, mode: str) -> list[np.ndarray]:
    kodak, set5 = (load(data_folder() / name, mode, side) for name in ("Kodak24", "Set5"))
    return [*set5[1:3], *kodak[::2], *set5[3:], *kodak[1::2]]


def posed(
    pose: Callable[..., Trial], settings: list[tuple[Any, ...]], side: int, each: int, mode: str = "L"
) -> list[Trial]:
    """Every setting on `each` crops of its own, so that few trials see many images."""
    images = crops(side, mode)
    return [pose(images[n % len(images)], *setting) for n, setting in enumerate(settings * each)]


def fit_on(title: str, numbers: list[Number], cases: list[Trial], **options: Any) -> None:
    fit(title, numbers, lambda: float(np.mean([case.score(**options) for case in cases])))


def constants(module: ModuleType, *names: str) -> list[Number]:
    return [constant(module, name) for name in names]


def levels(module: ModuleType, name: str) -> list[Number]:
    return [member(module, name, "start"), member(module, name, "end")]


def fit_difficulty(task: str, module: ModuleType, others: list[Number], cases: list[Trial]) -> None:
    """For a task that adjusts one `Difficulty`, its NOISELESS."""
    own = [member(module, "NOISELESS", "weight"), member(module, "NOISELESS", "memory", most=1)]
    fit_on(task, levels(module, "NOISELESS") + own + others, cases)


def fit_pace(task: str, module: ModuleType, cases: list[Trial], name: str = "NOISELESS") -> None:
    fit_on(f"{task} with nltv", [member(module, name, "pace")], cases, model="nltv")


def fit_deblur() -> None:
    settings = [("gaussian:1.2", 1), ("motion:7,30", 1.5), ("box:5", 3), ("disk:2", 6), ("gaussian:1", 15)]
    cases = posed(trials.deblur, settings, 72, 2)
    others = constants(deblur, "KNEE", "POWER_BELOW", "POWER_ABOVE", "START_SIGMAS")
    fit_on("deblur", [*levels(deblur, "AT_KNEE"), member(deblur, "AT_KNEE", "weight"), *others], cases)
    # With less noise than these have, nltv can diverge, and one such trial would decide the score.
    fit_pace("deblur", deblur, posed(trials.deblur, settings[2:], 72, 2), "AT_KNEE")
    wide = posed(trials.deblur, [("gaussian:4", 8)], 96, 3)
    fit_on("deblur of a wide blur, with nltv", constants(deblur, "START_AMPLIFIED"), wide, model="nltv")
    exact = posed(trials.deblur, [("gaussian:1.2", 0), ("motion:7,30", 0), ("disk:2", 0)], 72, 1)
    fit_on("deblur without noise", constants(deblur, "LEAST_SIGMA"), exact)


def fit_inpaint() -> None:
    cases = posed(trials.inpaint, [(0.8, 1, 0), (0.15, 10, 0), (0.5, 1, 5), (0.15, 6, 15)], 96, 4)
    fit_difficulty("inpaint", inpaint, [], cases)
    wide = posed(trials.inpaint, [(0.15, 10, 0)], 96, 8)
    fit_on("inpaint with nltv", constants(inpaint, "RIM_H"), wide, model="nltv")


def fit_upscale() -> None:
    cases = posed(trials.upscale, [(2, 0), (3, 0), (4, 0), (2, 1.5), (3, 4), (2, 12)], 96, 3)
    others = constants(upscale, "POWER", "START_SIGMAS", "NOISY_FROM", "DENOISED")
    fit_difficulty("upscale", upscale, [*others, constant(upscale, "NOISY_MEMORY", most=1)], cases)
    fit_pace("upscale", upscale, cases[:6])


def fit_demosaic() -> None:
    cases = posed(trials.demosaic, [(0,), (0,), (3,), (12,)], 96, 4, "RGB")
    fit_difficulty("demosaic", demosaic, constants(demosaic, "START_SIGMAS"), cases)
    fit_pace("demosaic", demosaic, cases[:4])


def fit_balance() -> None:
    settings = [(0, (1, 1, 1)), (0, (0.5, 1, 0.65)), (3, (0.8, 1, 0.25)), (0, (1, 0.2, 0.05))]
    block = replace(
        constant(balance, "BLOCK"), put=lambda value: setattr(balance, "BLOCK", max(round(value), 1))
    )
    fit_on(
        "balance", [block, constant(balance, "LEAST", most=1)], posed(trials.demosaic, settings, 96, 4, "RGB")
    )


def fit_tomography() -> None:
    cases = posed(trials.tomography, [(16, 0), (48, 0), (24, 30), (48, 100)], 48, 2)
    fit_difficulty("tomography", tomography, constants(tomography, "MISMATCH"), cases)
    fit_pace("tomography", tomography, cases[:4])


def fit_recover() -> None:
    cases = posed(trials.recover, [(0.1, 0), (0.25, 0), (0.5, 0), (0.25, 4), (0.4, 15)], 64, 3)
    fit_difficulty("recover", recover, constants(recover, "START_SIGMAS"), cases)
    fit_pace("recover", recover, cases[:10])


def fit_decompose() -> None:
    spots = posed(trials.spots, [(1,), (2,), (3,)], 72, 3)
    oscillations = posed(trials.oscillations, [(5,), (10,), (20,)], 72, 3)
    fit_on("decompose l1", constants(decompose, "LEVEL", "PACE", "L1_SCALE"), spots)
    fit_on("decompose g", constants(decompose, "G_RADIUS", "G_SLACK"), oscillations)


def fit_impulses() -> None:
    kinds = [("salt", 0.3, 0), ("random", 0.2, 0), ("random", 0.1, 5)]
    sharp = posed(trials.impulses, [(None, *kind) for kind in kinds], 72, 4)
    others = constants(impulses, "UNBLURRED_SCALE", "OUTLIER", "OUTLIER_SPREADS")
    fit_on("impulses", levels(impulses, "UNBLURRED") + others, sharp)
    blurred = posed(trials.impulses, [("gaussian:1.5", *kind) for kind in kinds], 56, 1)
    others = constants(impulses, "BLURRED_SCALE", "BLURRED_END_SIGMAS")
    fit_on("impulses and blur", levels(impulses, "BLURRED") + others, blurred)


def fit_denoise() -> None:
    settings = [(fidelity, sigma) for fidelity in ("absolute", "constrained") for sigma in (8, 25)]
    fit_on("denoise", constants(denoise, "START_SIGMAS"), posed(trials.denoise, settings, 96, 3))


def fit_shared() -> None:
    def put_lingering(value: float) -> None:
        problem.LINGERING = tomography.LINGERING = value

    noisy = [
        *posed(trials.inpaint, [(0.5, 1, 15)], 72, 2),
        *posed(trials.upscale, [(2, 12)], 72, 2),
        *posed(trials.demosaic, [(12,)], 72, 2, "RGB"),
        *posed(trials.recover, [(0.4, 15)], 64, 2),
        *posed(trials.tomography, [(48, 100), (24, 200)], 48, 1),
        *posed(trials.impulses, [(None, "random", 0.1, 15)], 72, 2),
    ]
    lingering = replace(constant(problem, "LINGERING"), put=put_lingering)
    fit_on("noisy data", [lingering, constant(problem, "FALL")], noisy)
    photons = posed(trials.photons, [("gaussian:1.6", 30), ("disk:2", 200)], 96, 3)
    fit_on("uneven noise", constants(problem, "UNEVEN"), photons)
    grain = posed(trials.grain, [("gaussian:1.6", 0.6), ("disk:2", 1)], 96, 3)
    clean = posed(trials.blind, [("gaussian:1.6",)], 96, 3)
    numbers = [constant(problem, "LEAST_DENSITY"), constant(noise_levels, "STEEPEST")]
    fit_on("whitening", numbers, grain + clean)
    grainy = posed(trials.grainy, [(0.6,), (1,)], 96, 3)
    fit_on("correlated noise", constants(problem, "COARSE"), grainy, fidelity="absolute")
    quiet = posed(trials.deblur, [("gaussian:1.2", 0.5), ("disk:2", 0.5)], 56, 2)
    fit_on("absolute fidelity", constants(problem, "LEAST_SCALE"), quiet, fidelity="absolute")


GROUPS = {
    "deblur": fit_deblur,
    "inpaint": fit_inpaint,
    "upscale": fit_upscale,
    "demosaic": fit_demosaic,
    "balance": fit_balance,
    "tomography": fit_tomography,
    "recover": fit_recover,
    "decompose": fit_decompose,
    "impulses": fit_impulses,
    "denoise": fit_denoise,
    "shared": fit_shared,
}


def main() -> None:
    data_folder()
    chosen = sys.argv[2:] or list(GROUPS)
    if unknown := [name for name in chosen if name not in GROUPS]:
        sys.exit(f"There is no group {unknown[0]}; there are {', '.join(GROUPS)}.")
    for name in chosen:
        start = time.process_time()
        GROUPS[name]()
        print(f"The group {name} took {time.process_time() - start:.0f} s of CPU.\n", flush=True)


if __name__ == "__main__":
    main()
