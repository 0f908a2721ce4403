"""The numbers of the `nlmeans` model."""

from functools import partial

import numpy as np

from benchmarks.fit.search import constant, fit
from benchmarks.fit.trials import Trial, denoising, fit_model, inverting, mean_psnr, pictures, width
from nltile.models import nlmeans


def guide_noise() -> float:
    """The share of the noise's σ that is left in the guide."""
    return float(np.square(nlmeans.GUIDE_TAPS).sum())


H_OVER_GUIDE_NOISE = nlmeans.NLMeans.h / guide_noise()


def psnr_with_h_in_step(trials: list[Trial]) -> float:
    return mean_psnr(trials, model="nlmeans", parameters={"h": H_OVER_GUIDE_NOISE * guide_noise()})


def main() -> None:
    shared = [constant(nlmeans, name) for name in ("PATCH_TAPER", "SPREAD", "OWN_WEIGHT")]
    noisy = list(denoising(pictures(29, 192)))
    fit_model("denoising", "nlmeans", noisy, ["h", *shared])
    # The guide's width and h both set the scale of the distances, and one at a time they would stall.
    fit("nlmeans, the guide", [width(nlmeans, "GUIDE_TAPS")], partial(psnr_with_h_in_step, noisy))
    fit_model("under operators", "nlmeans", inverting(pictures(18, 96)), [constant(nlmeans, "INVERSE_H")])


if __name__ == "__main__":
    main()
