"""The defaults of the `rnltv` model, its settling, and its factors for other operators."""

from functools import partial

from benchmarks.fit.search import constant
from benchmarks.fit.trials import deblurring, denoising, fit_model, inpainting, pictures, upscaling
from nltile.models import rnltv


def main() -> None:
    fit_model("denoising", "rnltv", list(denoising(pictures(9, 96))), ["weight", "h", "gamma", "mu"])
    best = [(truth, partial(restore, preset="best")) for truth, restore in denoising(pictures(9, 64))]
    settling = [constant(rnltv, name) for name in ("SETTLING_WEIGHT", "SETTLED_NOISE")]
    fit_model("settling", "rnltv", best, settling)
    truths = pictures(6, 64)
    factors = [constant(rnltv.RNLTV, f"inverse_{name}") for name in ("weight", "h", "gamma", "mu")]
    fit_model("under operators", "rnltv", [*deblurring(truths[::2]), *upscaling(truths[1::2])], factors)
    factors = [constant(rnltv.InHoles, f"inverse_{name}") for name in ("weight", "gamma", "mu")]
    fit_model("in holes", "rnltv", list(inpainting(truths[::2])), factors)


if __name__ == "__main__":
    main()
