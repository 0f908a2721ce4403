"""The defaults of the four Mumford-Shah models, and their factors for other operators."""

from benchmarks.fit.search import constant, fit
from benchmarks.fit.trials import denoising, fit_model, inverting, mean_psnr, pictures
from nltile.models.mumford_shah import MumfordShah
from nltile.models.registry import MODELS

FACTORS = ("inverse_weight", "inverse_alpha")


def main() -> None:
    noisy = list(denoising(pictures(18, 128)))
    fit_model("denoising", "nlms-h1", noisy, ["weight", "h", "alpha", "epsilon"])
    for model in ("nlms-tv", "ms-h1", "ms-tv"):
        fit_model("denoising", model, noisy, ["weight", "alpha", "epsilon"])
    inverse = inverting(pictures(9, 96))
    for model in ("nlms-h1", "ms-h1"):
        fit_model("under operators", model, inverse, [constant(MODELS[model], name) for name in FACTORS])
    fit(
        "nlms-tv and ms-tv, under operators",
        [constant(MumfordShah, name) for name in FACTORS],
        lambda: (mean_psnr(inverse, model="nlms-tv") + mean_psnr(inverse, model="ms-tv")) / 2,
    )


if __name__ == "__main__":
    main()
