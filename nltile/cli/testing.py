"""The commands that make test inputs and score results."""

import json
from dataclasses import asdict, dataclass
from typing import Annotated

from typer import Argument, Option

from nltile.cli.options import In, Json, Out, Reading, Running, Writing, with_groups
from nltile.cli.restore import PSF_HELP, start
from nltile.errors import InputError


@dataclass(frozen=True)
class Damage:
    psf: Annotated[str | None, Option(help=f"Blur. {PSF_HELP}")] = None
    factor: Annotated[int, Option(help="Subsample; the blur is bicubic unless --psf is given.")] = 1
    pattern: Annotated[str | None, Option(help="Make a Bayer mosaic, such as RGGB.")] = None
    angles: Annotated[str | None, Option(help="Make a sinogram: 0:180:128, or a text file of degrees.")] = (
        None
    )
    sense: Annotated[float, Option(help="Make this many compressive measurements per pixel.")] = 0
    photons: Annotated[float, Option(help="Poisson noise, with this many photons at white.")] = 0
    sigma: Annotated[float, Option(help="Gaussian noise, in the image's units.")] = 0
    impulses: Annotated[float, Option(help="The share of values that impulses replace.")] = 0
    impulse_kind: Annotated[str, Option(help="salt-and-pepper or random.")] = "salt-and-pepper"
    missing: Annotated[float, Option(help="The share of pixels set to zero; needs --mask-out.")] = 0
    hole: Annotated[int, Option(help="Pixels go missing in squares of this side.")] = 1
    seed: Annotated[int, Option(help="The same seed gives the same damage.")] = 0
    dtype: Annotated[str | None, Option(help="uint8, uint16 or float32; values are not rescaled.")] = None


@with_groups
def degrade(
    source: In,
    out: Out,
    *,
    damage: Damage,
    mask_out: Annotated[
        str | None, Option(metavar="OUT", help="Where to write the mask of missing pixels.")
    ] = None,
    reading: Reading,
    writing: Writing,
    running: Running,
) -> None:
    """Spoil an image in known ways, in the order of the options."""
    if bool(damage.missing) != bool(mask_out):
        raise InputError("--missing and --mask-out go together.")
    groups = {"reading": reading, "writing": writing, "running": running}
    start("degrade", {"source": source, "out": out, "mask_out": mask_out, **groups, **asdict(damage)})


@with_groups
def compare(
    first: Annotated[str, Argument(metavar="A", help="The reference.")],
    second: Annotated[str, Argument(metavar="B")],
    *,
    peak: Annotated[float | None, Option(help="White; by default the integer dtype's, or A's range.")] = None,
    reading: Reading,
    as_json: Json = False,
) -> None:
    """Print the PSNR and SSIM of two images."""
    from nltile.engine.executors import Threads
    from nltile.images.locations import normalised
    from nltile.job.job import Job, number
    from nltile.machine import cores
    from nltile.report import comparing
    from nltile.run.request import input_source

    a, b = (
        input_source(Job("compare", normalised(name), **asdict(reading))).open() for name in (first, second)
    )
    threads = min(cores(), 8) if a.found.random_access and b.found.random_access else 1
    scores = comparing.compare(a, b, None if peak is None else number("peak", peak, 1e-30), Threads(threads))
    psnr, ssim = scores["psnr"], scores["ssim"]
    lines = [
        f"PSNR {float('inf') if psnr is None else psnr:.3f} dB",
        *([] if ssim is None else [f"SSIM {ssim:.4f}"]),
    ]
    print(json.dumps(scores) if as_json else "\n".join(lines))
