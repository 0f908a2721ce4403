"""Every model with default settings, on one core: quality on textures, and time."""

from functools import partial

import numpy as np

import nltile
from benchmarks.common import add_noise, data_folder, fastest, load, print_table, psnr, use_one_core
from benchmarks.papers.experiment import blurred, classics
from nltile.models.registry import MODELS


def main() -> None:
    use_one_core()
    data, rows = data_folder(), []
    textures = [classics(data, 192)[name] for name in ("Barbara", "Fingerprint")]
    holes = np.random.default_rng(0).random((192, 192)) < 0.6
    tasks = [
        lambda image, model: nltile.denoise(add_noise(image, 25), sigma=25, model=model),
        lambda image, model: nltile.deblur(
            add_noise(blurred(image, "gaussian:1"), 5), "gaussian:1", sigma=5, model=model
        ),
        lambda image, model: nltile.inpaint(image * ~holes, holes, model=model),
    ]
    large = add_noise(load(data / "Set12")[8], 25)
    for model in MODELS:
        scores = [np.mean([psnr(task(image, model), image) for image in textures]) for task in tasks]
        seconds = fastest({model: partial(nltile.denoise, large, sigma=25, model=model)}, 1)[model]
        rows.append(
            [f"`{model}`", *(f"{score:.2f}" for score in scores), f"{seconds / large.size * 1e6:.2g}"]
        )
    print_table(["Model", "Denoise, dB", "Deblur, dB", "Inpaint, dB", "Denoise, s/Mpx"], rows)
    colour, grey = load(data / "Kodak24", "RGB", 256)[3], classics(data)["Cameraman"]
    spoilt = add_noise(np.dstack([blurred(colour[..., c], "gaussian:1.2") for c in range(3)]), 25.5)
    salted = np.where(
        np.random.default_rng(0).random(colour.shape) < 0.3,
        255,
        np.dstack([blurred(colour[..., c], "gaussian:2") for c in range(3)]),
    )
    calls = {
        "Jung's colour deblurring, `nlms-tv`": partial(
            nltile.deblur, spoilt, "gaussian:1.2", sigma=25.5, model="nlms-tv"
        ),
        "The same under impulse noise": partial(
            nltile.deblur, salted, "gaussian:2", noise="impulse", model="nlms-tv"
        ),
        "Lou's deconvolution, `nltv`": partial(
            nltile.deblur, add_noise(blurred(grey, "box:9"), 3), "box:9", sigma=3, model="nltv"
        ),
    }
    print_table(
        ["256 × 256", "Seconds"], [[name, f"{spent:.2f}"] for name, spent in fastest(dict(calls), 2).items()]
    )


if __name__ == "__main__":
    main()
