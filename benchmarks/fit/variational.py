"""The numbers that the models with an energy share, and the defaults of the four plain ones."""

from benchmarks.fit.search import constant, fit
from benchmarks.fit.trials import denoising, fit_model, inverting, mean_psnr, pictures, width
from nltile.models import variational

DEFAULTS = {"nltv": ["weight", "h"], "nlh1": ["weight", "h"], "nltv-aniso": ["weight"], "tv": ["weight"]}
TUNING = ("DISCREPANCY", "LEAST_SHORTFALL", "MOST_SHORTFALL", "WEIGHT_RESPONSE", "H_RESPONSE")


def main() -> None:
    noisy = list(denoising(pictures(18, 128)))
    inverse = inverting(pictures(9, 96))
    guide = [width(variational, "GUIDE_TAPS"), constant(variational, "GUIDE_NOISE")]
    fit_model("the guide", "nltv", noisy, guide)
    # Tuning is there to mend a poor weight, so it is also given one too small and one too large.
    starts = [{"weight": 0.3}, {}, {"weight": 1.0}]
    fit(
        "nltv, tuning between rounds",
        [constant(variational, name) for name in TUNING],
        lambda: sum(mean_psnr(noisy[::2], model="nltv", parameters=start) for start in starts) / len(starts),
    )
    fit_model(
        "in colour", "nltv", list(denoising(pictures(9, 128, "RGB"))), [constant(variational, "COUPLING")]
    )
    fit_model("under operators", "nltv", inverse, [constant(variational, "GUIDE_DOUBT")])
    # These models have no factors, so their defaults must serve under operators too.
    for model, names in DEFAULTS.items():
        fit_model("defaults", model, noisy + inverse, names)


if __name__ == "__main__":
    main()
