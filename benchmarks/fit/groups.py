"""The numbers of the `groups` model, and the last step of annealing."""

from collections.abc import Iterator
from functools import partial

from benchmarks.fit.search import Number, constant, fit, member
from benchmarks.fit.trials import Trial, denoising, fit_model, inverting, mean_psnr, pictures
from nltile.models import groups, polishing, splitting
from nltile.models.passes import Pass

OPTIONS = {1: {"parameters": {"passes": 1}}, 2: {"preset": "fast"}, 3: {"preset": "balanced"}}


def excess(gain: Number) -> Number:
    """The search moves by factors, which suit what a gain has over 1."""
    return Number(f"{gain.name} - 1", round(gain.shipped - 1, 3), lambda value: gain.put(1 + value))


def schedule_numbers(schedule: list[Pass]) -> Iterator[Number]:
    """Each share that is neither 0 nor 1, and every ridge and gain."""

    def put(index: int, name: str, value: float) -> None:
        schedule[index] = schedule[index]._replace(**{name: value})

    for index, step in enumerate(schedule):
        for name, value in step._asdict().items():
            number = Number(f"pass {index + 1} {name}", value, partial(put, index, name))
            if name == "gain":
                yield excess(number)
            elif name == "ridge" or (name != "quantum" and 0 < value < 1):
                yield number


def best_psnr(trials: list[Trial]) -> float:
    groups.SCHEDULES[6] = groups.long_schedule(6)
    return mean_psnr(trials, preset="best")


def main() -> None:
    noisy = list(denoising(pictures(18, 192)))
    for passes, options in OPTIONS.items():
        fit(
            f"groups, schedule {passes}",
            list(schedule_numbers(groups.SCHEDULES[passes])),
            partial(mean_psnr, noisy, **options),
        )
    long = [
        member(groups, "SECOND", "guide"),
        member(groups, "SECOND", "ridge"),
        excess(member(groups, "SECOND", "gain")),
        constant(groups, "FADING"),
    ]
    fit("groups, long schedules", long, partial(best_psnr, noisy[::2]))
    fit_model("denoising", "groups", noisy, [constant(groups, "PATCH_TAPER")])
    polish = [constant(polishing, name) for name in ("NOISE", "STRONG", "FADING")]
    fit_model("polishing", "groups", noisy, ["polish", *polish])
    inverse = [
        member(groups, "INVERSE", "guide"),
        member(groups, "INVERSE", "pilot"),
        constant(groups, "GAP_GUIDE"),
        excess(constant(groups, "GAP_GAIN")),
        constant(splitting, "LAST_STEP"),
    ]
    fit_model("under operators", "groups", inverting(pictures(12, 96)), inverse)


if __name__ == "__main__":
    main()
