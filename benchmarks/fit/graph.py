"""The numbers of the patch graph, of its solver, and of the filling of holes from their rim."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import nltile
from benchmarks.fit.search import Number, constant
from benchmarks.fit.trials import Trial, denoising, fit_model, pictures, width
from nltile.graph import nearest, rim
from nltile.graph.primal_dual import PrimalDual


def with_holes(truths: list[np.ndarray]) -> Iterator[Trial]:
    """Square holes, from ones that count as narrow to ones that do not."""
    for index, truth in enumerate(truths):
        side = (4, 6, 8, 12)[index % 4]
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


if __name__ == "__main__":
    main()
