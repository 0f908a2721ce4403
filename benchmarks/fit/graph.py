"""The numbers of the patch graph, of its solver, and of the filling of holes from their rim."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import nltile
from benchmarks.fit.search import Number, constant
from benchmarks.fit.trials import Trial, denoising, fit_model, pictures, width
from benchmarks.papers.drawings import weave
from nltile.graph import nearest, repeats, rim
from nltile.graph.primal_dual import PrimalDual
from nltile.tasks import inpaint


def with_holes(truths: list[np.ndarray], sides: tuple[int, ...] = (4, 6, 8, 12)) -> Iterator[Trial]:
    """Square holes, from ones that count as narrow to ones that do not."""
    for index, truth in enumerate(truths):
        side = sides[index % len(sides)]
        missing = ((np.indices(truth.shape) - 10) % 32 < side).all(axis=0)
        yield truth, partial(nltile.inpaint, truth * ~missing, missing)


def main() -> None:
    numbers = [
        constant(nearest, "PATCH_TAPER"),
        constant(nearest, "REMOTENESS"),
        constant(PrimalDual, "balance"),
    ]
    fit_model("denoising", "nltv", list(denoising(pictures(18, 192))), numbers)
    narrow = Number("NARROW", rim.NARROW, lambda value: setattr(rim, "NARROW", round(value)))
    fit_model("holes", "nltv", list(with_holes(pictures(28, 96))), [narrow, width(rim, "TAPS")])
    # Photographs alone would say only how much is too much: few of their holes lie in a regular texture.
    trials = list(with_holes([*pictures(28, 96), weave(96)], (16,)))
    numbers = [constant(repeats, "DISAGREEMENT"), constant(inpaint, "COPY_H")]
    fit_model("confirmed fills", "groups", trials, numbers)


if __name__ == "__main__":
    main()
