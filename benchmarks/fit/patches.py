"""The numbers of the `patch-l1` and `patch-l2` models."""

from benchmarks.fit.search import Number, constant, fit
from benchmarks.fit.trials import denoising, fit_model, mean_psnr, pictures
from nltile.models import patches


def main() -> None:
    noisy = list(denoising(pictures(6, 96)))
    for model in ("patch-l1", "patch-l2"):
        fit_model("denoising", model, noisy, ["weight", "h"])
    chosen: dict[str, float] = {}
    components = Number(
        "components",
        patches.PatchL2.components,
        lambda value: chosen.update(components=round(value)),
        most=patches.PatchL2.patch**2,
    )
    fit(
        "patch-l1 and patch-l2, denoising",
        [
            components,
            constant(patches, "SUPPORT_H"),
            constant(patches.PatchSolver, "balance"),
            constant(patches.PatchSolver, "averaging_balance"),
        ],
        lambda: (
            sum(mean_psnr(noisy, model=model, parameters=chosen) for model in ("patch-l1", "patch-l2")) / 2
        ),
    )


if __name__ == "__main__":
    main()
