"""A first run that needs no data of your own."""

from pathlib import Path
from typing import Annotated

import typer

from nltile.cli.flags import Running
from nltile.errors import InputError
from nltile.job.tasks import DenoiseJob

SIGMA = 25
TILE = 256


def demo(
    folder: Annotated[Path, typer.Argument(help="Where to write the pictures.")] = Path("nltile-demo"),
) -> None:
    """Restore a noisy photograph and show before and after."""
    import imagecodecs
    import numpy as np

    from nltile.cli.starting import start
    from nltile.images.header import quantised
    from nltile.images.opening import Source
    from nltile.run.guards import require_writable

    try:
        from skimage import data, metrics
    except ImportError:
        raise InputError(
            "The demo takes its photograph from scikit-image: pip install scikit-image."
        ) from None
    require_writable(folder.absolute(), "the demo")
    folder.mkdir(parents=True, exist_ok=True)
    clean = data.astronaut()  # NASA's portrait of Eileen Collins, in the public domain
    noisy = quantised(clean + np.random.default_rng(0).normal(0, SIGMA, clean.shape), "uint8")
    source = folder / "demo-noisy.png"
    out = folder / "demo-restored.zarr"
    picture = folder / "before-after.png"
    source.write_bytes(imagecodecs.png_encode(noisy))
    start(DenoiseJob(source, out=out, tile=TILE, overwrite=True), Running())
    image = Source(str(out)).open()
    restored = image.plane(image.header.box).transpose(1, 2, 0)
    picture.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(np.hstack([noisy, restored]))))
    for name, pixels in (("before", noisy), ("after", restored)):
        print(f"PSNR {name + ':':<7} {metrics.peak_signal_noise_ratio(clean, pixels):.2f} dB")
    print(f"Before and after: {picture}")
