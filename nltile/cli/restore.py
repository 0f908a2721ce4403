"""The commands that restore an image."""

from typing import Annotated, Any

from typer import Option

from nltile.cli.options import In, Method, Noise, Out, Reading, Running, Sigma, Writing, with_groups

PSF_HELP = "An image file, or gaussian:1.6, box:9, disk:3, motion:8,30."


def start(task: str, arguments: dict[str, Any]) -> None:
    from nltile.cli import starting

    starting.start(task, **arguments)


def _noiseless(sigma: float | None, method: Method) -> dict[str, float]:
    """The job records σ 0 where nothing is said of the noise, as the jobs that it may resume did."""
    return {"sigma": 0} if sigma is None and method.noise_model is None else {}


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
    mask: Annotated[
        str | None,
        Option(
            help="An image of the same size, not zero where pixels are missing. NaN and nodata need none."
        ),
    ] = None,
    grow: Annotated[int, Option(help="Widen the mask by this many pixels.")] = 0,
    sigma: Annotated[
        float | None, Option(help="The noise level. Without any, known pixels stay as they are.")
    ] = None,
    method: Method,
    reading: Reading,
    writing: Writing,
    running: Running,
) -> None:
    """Fill missing pixels."""
    start("inpaint", locals() | _noiseless(sigma, method))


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


@with_groups
def decompose(
    source: In,
    out: Out,
    *,
    split: Annotated[
        str, Option(help="l1 removes irregular spots; g removes irregular oscillations.")
    ] = "l1",
    residual: Annotated[str | None, Option(metavar="OUT", help="Save what was removed.")] = None,
    mask_out: Annotated[
        str | None, Option(metavar="OUT", help="Save a mask of defects, for inpaint.")
    ] = None,
    threshold: Annotated[float | None, Option(help="The residual that counts as a defect.")] = None,
    method: Method,
    reading: Reading,
    writing: Writing,
    running: Running,
) -> None:
    """Split off what is irregular, and find defects."""
    start("decompose", locals())


@with_groups
def tomography(
    source: In,
    out: Out,
    *,
    angles: Annotated[str, Option(help="Degrees: START:STOP without the stop, or a text file.")] = "0:180",
    size: Annotated[int | None, Option(help="The side of a slice; by default the detector's width.")] = None,
    centre: Annotated[float | None, Option(help="The detector position of the rotation axis.")] = None,
    transmission: Annotated[
        bool, Option("--transmission", help="IN holds intensities; take their logarithm.")
    ] = False,
    sigma: Sigma = None,
    method: Method,
    reading: Reading,
    writing: Writing,
    running: Running,
) -> None:
    """Reconstruct slices from (angle, detector) sinograms."""
    start("tomography", locals())


@with_groups
def recover(
    source: In,
    out: Out,
    *,
    sensing: Annotated[str, Option(help="As degrade prints it, such as hadamard:256x256,0.25,0.")],
    sigma: Annotated[float | None, Option(help="The noise in the measurements; none if absent.")] = None,
    method: Method,
    reading: Reading,
    writing: Writing,
    running: Running,
) -> None:
    """Recover an image from compressive measurements."""
    start("recover", locals() | _noiseless(sigma, method))
