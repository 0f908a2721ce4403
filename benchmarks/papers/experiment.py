"""One row of a paper's table. As in the papers, each method gets its best strength."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.common import load, print_table, psnr
from nltile.operators.psf import named

STEP = 1.3


@dataclass(frozen=True)
class Experiment:
    name: str
    truth: np.ndarray
    restore: Callable[..., np.ndarray]
    printed: tuple[float | None, ...] = ()  # the paper's figure for each model, in order
    tuned: bool = True  # exact data leave no strength to choose
    score: Callable[[np.ndarray, np.ndarray], float] = psnr

    def best(self, model: str) -> float:
        def at(power: int) -> float:
            return self.score(self.restore(model=model, strength=STEP**power), self.truth)

        best = at(0)
        for direction in (-1, 1) if self.tuned else ():
            power = direction
            while abs(power) <= 4 and (score := at(power)) > best:
                best, power = score, power + direction
            if power != direction:
                break
        return best


def climb(score: Callable[[float], float], start: float) -> float:
    """The value with the best score, among `start` times the powers of 2."""
    scores = {start: score(start)}
    while True:
        best = max(scores, key=scores.__getitem__)
        untried = [value for value in (best * 2, best / 2) if value not in scores]
        if not untried:
            return best
        scores[untried[0]] = score(untried[0])


def report(title: str, models: str, experiments: list[Experiment]) -> None:
    names, rows = [*models.split(), "groups"], []
    for experiment in experiments:
        printed = [*experiment.printed, *[None] * len(names)]
        cells = [
            f"{experiment.best(name):.2f}" + (f" ({paper:.2f})" if paper else "")
            for name, paper in zip(names, printed, strict=False)
        ]
        rows.append([experiment.name, *cells])
    print_table([title, *(f"`{name}`" for name in names)], rows)


def classics(data: Path, crop: int = 256) -> dict[str, np.ndarray]:
    images = load(data / "Set12", crop=crop)
    chosen = {"Cameraman": 0, "Peppers": 2, "Lena": 7, "Boat": 9}
    # Barbara's central square would miss most of her stripes.
    barbara = load(data / "Set12")[8][:crop, -crop:]
    return {name: images[n] for name, n in chosen.items()} | {
        "Barbara": barbara,
        "Fingerprint": load(data / "fingerprint", crop=crop)[0],
    }


def blurred(image: np.ndarray, psf: str) -> np.ndarray:
    return ndimage.convolve(image, named(psf) / named(psf).sum())
