"""Fit the numbers in nltile/noise: python -m benchmarks.fit.noise DATA [GROUP ...]

Each score is the mean PSNR of blind denoising, over the kinds of image that a group of numbers tells apart.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

import nltile
from benchmarks.common import data_folder, load, psnr
from benchmarks.fit.search import Number, constant, fit
from benchmarks.real_noise import as_bytes, cameras, compressed, film, halved
from nltile.noise import (
    bend,
    blocks,
    channel_fit,
    channels,
    fitting,
    flat_spectrum,
    impulses,
    lattices,
    levels,
    line,
    missing,
    places,
    spectrum,
)
from nltile.solve import refining

SIDE = 192
REFINING = ("FLATTEST", "KEPT", "MISSED", "MOST_LEFT")
UNSEEN = 40  # dB: 2.5 grey levels. Beyond it, clean images would outweigh all that have noise.


@dataclass
class Case:
    clean: np.ndarray
    noisy: np.ndarray
    scores: dict[str, float] = field(default_factory=dict)

    def score(self) -> float:
        """Most changes of a threshold leave the noise model as it was, and so need no denoising."""
        planes = [np.atleast_3d(self.noisy).transpose(2, 0, 1).astype(np.float64)]
        found = fitting.fit_noise(planes, "auto", None)
        late = spectrum.LEAST_POWER, spectrum.OVERSTATED, *(getattr(refining, name) for name in REFINING)
        key = repr((found, late))  # these numbers act after the fit
        if key not in self.scores:
            axis = -1 if self.noisy.ndim == 3 else None
            result = nltile.denoise(self.noisy, channel_axis=axis)
            with np.errstate(divide="ignore"):
                self.scores[key] = min(psnr(result, self.clean), UNSEEN)
        return self.scores[key]


def mean_score(cases: list[Case]) -> float:
    return float(np.mean([case.score() for case in cases]))


def drawn_cases(data: Path) -> dict[str, list[Case]]:
    rng = np.random.default_rng(0)
    grey = load(data / "Kodak24", crop=SIDE) + load(data / "Set5", crop=SIDE)
    colour = load(data / "Kodak24", "RGB", 128)
    cells = load(data / "FMD", crop=SIDE)  # each average of many frames comes before its single frame

    def drawn(images: list[np.ndarray], degrade: Callable[[np.ndarray], np.ndarray]) -> list[Case]:
        return [Case(image, degrade(image).astype(np.float32)) for image in images]

    def white(image: np.ndarray, sigma: float) -> np.ndarray:
        return image + rng.normal(0, sigma, image.shape)

    def grainy(image: np.ndarray, sigma: float = 12) -> np.ndarray:
        grain = ndimage.gaussian_filter(rng.normal(size=image.shape), rng.uniform(0.4, 2))
        return image + sigma * grain / grain.std()

    def counted(image: np.ndarray) -> np.ndarray:
        gain = rng.choice([1, 4, 16])
        return white(gain * rng.poisson(image / gain), 3)

    dark = [np.clip(1.6 * image - 90, 0, 255) for image in grey[2::8]]
    bright = [np.minimum(1.8 * image, 255) for image in colour[2::8]]
    sparse = [np.maximum(image - np.median(image), 0) for image in cells[::4]]
    stains = [np.dstack([a, (a + b) / 2, b]) for a, b in zip(grey[:2], grey[-2:], strict=True)]
    return {
        "white": drawn(grey[::5], lambda image: white(image, rng.choice([5, 10, 25]))),
        "photons": drawn(grey[1::6] + sparse, counted),
        "grain": drawn(grey[2::4], grainy) + drawn(grey[3::6], lambda image: white(grainy(image, 9), 6)),
        "film": drawn(grey[::4], lambda image: film(image, rng.uniform(0.8, 3.2), rng)),
        "camera": [Case(mean[:SIDE, :SIDE], one[:SIDE, :SIDE]) for one, mean in cameras(data)[::2]],
        "clean": drawn(grey[4::5] + halved(load(data / "Kodak24", "RGB", 2 * SIDE)[::6]), np.copy),
        "art": drawn([255 * (image > image.mean()) for image in grey[::10]], np.copy),
        "clipped": drawn(dark, lambda image: as_bytes(white(image, 20))),
        "real": [Case(*pair) for pair in zip(cells[::2], cells[1::2], strict=True)],
        "jpeg": drawn(colour[::8], lambda image: compressed(white(image, 12))),
        "overexposed": drawn(bright, lambda image: as_bytes(grainy(image))),
        "stains": drawn(stains, lambda image: white(image, 15)),
    }


def impulse_score(images: list[np.ndarray]) -> float:
    """Salt and pepper and random values take turns, from few impulses to very many."""
    rng = np.random.default_rng(0)
    scores = []
    for number, (image, share) in enumerate(zip(images, np.linspace(0.05, 0.75, len(images)), strict=True)):
        values = rng.uniform(0, 255, image.shape) if number % 2 else rng.choice([0, 255], image.shape)
        noisy = np.where(rng.random(image.shape) < share, values, image).astype(np.float32)
        scores.append(psnr(nltile.denoise(noisy, noise="impulse"), image))
    return float(np.mean(scores))


def main() -> None:
    data = data_folder()
    cases = drawn_cases(data)

    def over(*kinds: str) -> Callable[[], float]:
        return partial(mean_score, [case for kind in kinds for case in cases[kind]])

    def shares(owner: object, *names: str) -> list[Number]:
        return [constant(owner, name, most=0.99) for name in names]

    def free(owner: object, names: str) -> list[Number]:
        return [constant(owner, name) for name in names.split()]

    def flat_blocks() -> None:
        numbers = [*shares(blocks, "FLATTEST"), *free(blocks, "FLAT"), *shares(places, "LINE_ART", "BLANK")]
        numbers += free(channel_fit, "CLIPPED UNCLIPPED COLOURED FEW_PHOTONS BRIGHT QUIETEST QUIET_SHARE")
        fit("Flat blocks", numbers, over("white", "photons", "grain", "art", "clipped", "real"))

    def curves() -> None:
        numbers = free(blocks, "TRIMMED SKEW") + free(
            line, "ABOVE BELOW LEAST_RATIO SLOPE_COST LEAST_VARIANCE"
        )
        fit("The line", numbers, over("white", "photons", "real"))
        numbers = shares(bend, "QUIET", "MIDDLING") + free(
            bend, "PURITY LEAST_PURITY STIFFNESS MOST_SLOPE LEAST_BEND"
        )
        fit("The bend", numbers, over("white", "film", "clipped", "camera"))

    def spectra() -> None:
        numbers = shares(flat_spectrum, "FLATTEST", "FLAT", "USUAL")
        numbers += free(flat_spectrum, "KNEE FAINT_CELLS CHANCE FADING USUAL_FADING BENDING LAST_BENDING")
        numbers += (
            free(flat_spectrum, "LEVEL SLOPING UNSEEN CHANCE_SPREAD SMALL_WHITE")
            + free(flat_spectrum, "SAME STEEPER LEAST_ALIKE")
            + free(lattices, "SLACK")
            + free(spectrum, "LEAST_POWER OVERSTATED")
        )
        fit("The spectrum", numbers, over("white", "grain", "film", "clean", "clipped"))

    def noise_levels() -> None:
        numbers = free(levels, "WHITE EVEN DOUBT MOST_DOUBT") + free(fitting, "FLOOR")
        fit("Even noise", numbers, over("white", "grain", "film", "clean"))
        numbers = free(levels, "FAINT LOUD SHARP SOFT BLURRED UNEVEN UNDERSTATED ERASED")
        fit("Processed noise", numbers, over("camera", "clean"))
        numbers = free(levels, "COLOURFUL MINOR ALIKE") + shares(channels, "RELATED")
        fit("Colour", numbers, over("camera", "jpeg", "overexposed", "stains", "clean"))
        fit("Refining", free(refining, " ".join(REFINING)), over("grain", "film", "jpeg", "clean"))

    def impulse_levels() -> None:
        numbers = [*shares(impulses, "FAR", "FEW", "SOME", "MANY"), constant(missing, "NEAR")]
        fit("Impulses", numbers, partial(impulse_score, load(data / "Kodak24", crop=64)))

    groups = {group.__name__: group for group in (flat_blocks, curves, spectra, noise_levels, impulse_levels)}
    for name in sys.argv[2:] or groups:
        groups[name]()


if __name__ == "__main__":
    main()
