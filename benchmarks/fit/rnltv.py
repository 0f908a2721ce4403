"""The defaults of the `rnltv` model, and its factors for other operators."""

from benchmarks.fit.search import constant
from benchmarks.fit.trials import denoising, fit_model, inverting, pictures
from nltile.models.rnltv import RNLTV


def main() -> None:
    fit_model("denoising", "rnltv", list(denoising(pictures(9, 96))), ["weight", "gamma", "mu"])
    factors = [constant(RNLTV, f"inverse_{name}") for name in ("weight", "h", "gamma", "mu")]
    fit_model("under operators", "rnltv", inverting(pictures(6, 64)), factors)


if __name__ == "__main__":
    main()
