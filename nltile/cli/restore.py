"""The commands that restore an image."""

from typing import Annotated, Any

from typer import Option

from nltile.cli.options import In, Method, Noise, Out, Reading, Running, Sigma, Writing, with_groups

PSF_HELP = "An image file, or gaussian:1.6, box:9, disk:3, motion:8,30."


def start(task: str, arguments: dict[str, Any]) -> None:
    from nltile.cli import starting

    starting.start(task, **arguments)


@with_groups
def denoise(
    source: In,
    out: Out,
    *,
    sigma: Sigma = None,
    noise: Noise = "auto",
    method: Method,
    reading: Reading,
    writing: Writing,
    running: Running,
) -> None:
    """Remove noise."""
    start("denoise", locals())


@with_groups
def deblur(
    source: In,
    out: Out,
    *,
    psf: Annotated[str, Option(help=PSF_HELP)],
    sigma: Sigma = None,
    noise: Noise = "auto",
    method: Method,
    reading: Reading,
    writing: Writing,
    running: Running,
) -> None:
    """Undo a known blur."""
    start("deblur", locals())


@with_groups
def inpaint(
    source: In,
    out: Out,
    *,
    mask: Annotated[str, Option(help="An image of the same size, not zero where pixels are missing.")],
    grow: Annotated[int, Option(help="Widen the mask by this many pixels.")] = 0,
    sigma: Annotated[float, Option(help="The noise level; at 0, known pixels stay as they are.")] = 0,
    method: Method,
    reading: Reading,
    writing: Writing,
    running: Running,
) -> None:
    """Fill missing pixels."""
    start("inpaint", locals())


@with_groups
def upscale(
    source: In,
    out: Out,
    *,
    factor: Annotated[int, Option(help="How many times wider and higher.")],
    psf: Annotated[str, Option(help=f"The blur before subsampling. {PSF_HELP}")] = "bicubic",
    sigma: Sigma = None,
    method: Method,
    reading: Reading,
    writing: Writing,
    running: Running,
) -> None:
    """Enlarge by a whole factor."""
    start("upscale", locals())


@with_groups
def demosaic(
    source: In,
    out: Out,
    *,
    pattern: Annotated[str, Option(help="RGGB, BGGR, GRBG or GBRG.")],
    sigma: Sigma = None,
    method: Method,
    reading: Reading,
    writing: Writing,
    running: Running,
) -> None:
    """Make a colour image from a Bayer mosaic."""
    start("demosaic", locals())
