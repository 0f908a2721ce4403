"""Tomography at real sizes, on one core: python -m benchmarks.tomography [SIDE ...]

The time is that of a default call, beside scikit-image's `iradon` with its defaults. The object is a set of
ellipses, whose projections are exact, so they owe nothing to either program's projector.
"""

import resource
import sys
from functools import partial

import numpy as np
from skimage import transform

import nltile
from benchmarks.common import add_noise, fastest, print_table, psnr, use_one_core
from nltile.job.tasks import TomographyJob
from nltile.run.request import Request

ANGLES = {512: 360, 2048: 1500}  # by side
NOISE = 0.005  # of the longest line integral
FINE = 3  # samples across a pixel, and rays across a detector cell
SCANS = {  # the angles, the axis as a share of the detector, and the object's width over the detector's
    "180°": (np.arange(360) / 2, 0.47, 0.9),
    "180°, 90 angles": (np.arange(90) * 2.0, 0.53, 0.9),
    "180°, object wider than the view": (np.arange(360) / 2, 0.52, 1.6),
    "360°": (np.arange(360.0), 0.47, 0.9),
    "360°, axis near the edge": (np.arange(361) * 360 / 361, 0.15, 1.6),
}


def ellipses(side: float, seed: int = 0) -> np.ndarray:
    """Rows of y, x, two half-axes, a tilt and a density: a body with inclusions of many sizes."""
    rng = np.random.default_rng(seed)
    count = 150
    place = 0.3 * side * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    halves = side * np.geomspace(0.003, 0.07, count) * rng.uniform(0.5, 1.3, (2, count))
    others = rng.uniform(0, np.pi, count), rng.choice([-1, 1], count) * rng.uniform(8, 25, count)
    return np.vstack(
        [[0, 0, 0.48 * side, 0.42 * side, 0.3, 120], np.transpose([place.imag, place.real, *halves, *others])]
    )


def drawn(shapes: np.ndarray, side: int) -> np.ndarray:
    image = np.zeros((side, side), np.float32)
    for y, x, a, b, tilt, density in shapes:
        rows, columns = (_cells(at + side // 2, max(a, b), side) for at in (y, x))
        for down, across in np.ndindex(FINE, FINE):
            up = y + side // 2 - rows[:, None] - _within(down)
            right = columns + _within(across) - side // 2 - x
            along, normal = right * np.cos(tilt) + up * np.sin(tilt), up * np.cos(tilt) - right * np.sin(tilt)
            image[np.ix_(rows, columns)] += density / FINE**2 * ((along / a) ** 2 + (normal / b) ** 2 < 1)
    return image


def projected(shapes: np.ndarray, degrees: np.ndarray, detectors: int, centre: float) -> np.ndarray:
    angles = np.radians(degrees)[:, None]
    sinogram = np.zeros((len(angles), detectors))
    for y, x, a, b, tilt, density in shapes:
        middle = centre + x * np.cos(angles) - y * np.sin(angles)
        width = min(int(2 * max(a, b)) + 4, detectors)
        cells = np.clip(middle.astype(int) - width // 2 + 1, 0, detectors - width) + np.arange(width)
        shadow = (a * np.cos(angles - tilt)) ** 2 + (b * np.sin(angles - tilt)) ** 2
        chords = sum(np.sqrt(np.maximum(shadow - (cells + _within(n) - middle) ** 2, 0)) for n in range(FINE))
        sinogram[np.arange(len(angles))[:, None], cells] += 2 * density * a * b / shadow * chords / FINE
    return sinogram


def _cells(middle: float, reach: float, side: int) -> np.ndarray:
    return np.arange(max(int(middle - reach), 0), min(int(middle + reach) + 2, side))


def _within(sample: int) -> float:
    return (sample + 0.5) / FINE - 0.5


def reconstruction(side: int) -> list[object]:
    angles = np.linspace(0, 180, ANGLES.get(side, side * 3 // 4), endpoint=False)
    shapes = ellipses(side)
    exact = projected(shapes, angles, side, side // 2)
    sinogram = add_noise(exact, NOISE * exact.max())
    results = {}
    calls = {
        "nltile": lambda: results.update(ours=nltile.tomography(sinogram, angles)),
        "iradon": lambda: results.update(plain=transform.iradon(sinogram.T, angles)),
    }
    seconds = fastest(calls, 3 if side <= 512 else 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    score = partial(psnr, truth=drawn(shapes, side))
    return [
        f"{side} px, {len(angles):,} angles",
        *(f"{value:.2f}" for value in (*seconds.values(), seconds["nltile"] / seconds["iradon"], peak / 1e9)),
        *(f"{score(result):.2f}" for result in results.values()),
    ]


def centre_error(angles: np.ndarray, share: float, width: float, seed: int) -> float:
    """From four rows of a detector of 512 px, with 5,000 photons a pixel and uneven gains."""
    rng = np.random.default_rng(seed)
    centre = 512 * share + rng.random()
    lines = np.stack(
        [projected(ellipses(512 * width, 4 * seed + z), angles, 512, centre) for z in range(4)], 1
    )
    beam = 5000 * rng.uniform(0.8, 1.2, lines.shape[1:])
    counts = 100 + rng.poisson(beam * np.exp(-2 * lines / lines.max()))
    flats = 100 + rng.poisson(beam, (10, *beam.shape))
    job = TomographyJob(counts, angles, flats=flats, darks=np.full(beam.shape, 100))
    return abs(Request.open(job).task.survey().learnt["centre"] - centre)


def main() -> None:
    use_one_core()
    nltile.tomography(np.eye(32))  # loads the kernels
    rows = [reconstruction(side) for side in sorted(map(int, sys.argv[1:] or ANGLES))]
    header = ["Slice", "nltile, s", "iradon, s", "Ratio", "Peak of the process, GB", "PSNR", "iradon's PSNR"]
    print_table(header, rows)
    errors = {name: [centre_error(*scan, seed) for seed in range(3)] for name, scan in SCANS.items()}
    print_table(
        ["Scan", "Worst error of the centre, px"], [[name, f"{max(e):.2f}"] for name, e in errors.items()]
    )


if __name__ == "__main__":
    main()
