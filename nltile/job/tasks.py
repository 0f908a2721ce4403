"""Each task's own options. They stand apart from `nltile.tasks`, which needs Numba and SciPy to load."""

import math
from dataclasses import field
from typing import TYPE_CHECKING, Any

from nltile.errors import InputError
from nltile.job.common import ImageJob, Job, Location
from nltile.job.options import Heading, Role, listed, number, option

if TYPE_CHECKING:
    from nltile.operators.hadamard import Sensing

JOBS = Job.kinds  # by task; complete once this module is loaded
FORMS = "an image of a kernel centred at shape // 2, or gaussian:1.6, box:9, disk:3 or motion:8,30"
VOLUME_FORMS = (
    "For a stack also a (z, y, x) image, gaussian:2.2,1.2,1.2, widefield:na=1.4,wavelength=520 "
    "or confocal:…, whose optics come from the file where it has them"
)
PATTERNS = ("RGGB", "BGGR", "GRBG", "GBRG")
DIRECTIONS = ("auto", "vertical", "horizontal")


class Noiseless(Job):
    sigma: float | None = option(
        "The noise level, in the data's units; none if absent.", Heading.COMMON, default=None, lowest=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sigma is None and self.noise_model is None:
            vars(self)["sigma"] = 0.0


class PlainJob(ImageJob):
    """For a task that needs neither a model nor an estimate of the noise."""

    restores = False
    sigma: float | None = field(default=0.0, init=False)


def checked_spacing(value: Any) -> list[float]:
    """Along z, y and x, or along y and x."""
    try:
        steps = [float(step) for step in (value.split(",") if isinstance(value, str) else value)]
    except (TypeError, ValueError):
        steps = []
    if len(steps) not in (2, 3) or not all(0 < step < math.inf for step in steps):
        raise InputError(f"spacing must be sizes above 0 along z, y and x, like 0.3,0.1,0.1, not {value!r}.")
    return steps


class StackJob(ImageJob):
    """For a task that can restore a stack as a volume."""

    planes: str = option(
        "Restore a stack's planes together, as a volume, or apart; auto decides from the data.",
        default="auto",
        choices=("auto", "together", "apart"),
    )
    spacing: Any = option(
        "The voxel size in µm along z, y and x, where the file has none or a wrong one.",
        default=None,
        check=checked_spacing,
        metavar="Z,Y,X",
        type_name="sequence or str",
    )


class DenoiseJob(StackJob):
    """Remove noise."""

    task = "denoise"
    example = "scan.tif clean.zarr --preview"
    noise: str = Job.noise


class DeblurJob(StackJob):
    """Undo a known blur."""

    task = "deblur"
    example = "scan.tif sharp.zarr --psf gaussian:1.6"
    psf: Any = option(f"The blur: {FORMS}. {VOLUME_FORMS}.", kw_only=False, role=Role.PSF)
    noise: str = Job.noise
    dtype: str | None = option(
        "Of the result, if not the input's; sharpened peaks may outgrow that.",
        default=None,
        choices=("float32",),
    )


class InpaintJob(Noiseless, StackJob):
    """Fill missing pixels. Known ones stay as they are, unless a noise is given."""

    task = "inpaint"
    example = "scan.tif mended.zarr --mask dust.png --grow 2"
    mask: Any = option(
        "An image that is not zero where pixels are missing. NaN and nodata need none.",
        kw_only=False,
        default=None,
        role=Role.IMAGE,
    )
    grow: int = option("Widen the mask by this many pixels.", default=0, lowest=0, highest=256)
    fill: str = option(
        "For wide holes: texture copied from around them, which is invented, or a smooth blend.",
        default="texture",
        choices=("texture", "smooth"),
    )


class UpscaleJob(ImageJob):
    """Enlarge by a whole factor."""

    task = "upscale"
    example = "map.tif large.zarr --factor 4"
    factor: int = option("How many times wider and higher.", kw_only=False, lowest=1, highest=16, implied=2)
    psf: Any = option(f"The blur before subsampling: {FORMS}.", default="bicubic", role=Role.PSF)


class DemosaicJob(ImageJob):
    """Make a colour image from a Bayer mosaic.

    A camera's raw file gives linear camera RGB, less its black level and without white balance.
    """

    task = "demosaic"
    example = "raw.tif colour.zarr --pattern RGGB"
    pattern: str | None = option(
        "The colours of the first two rows of two pixels; by default those that the file states.",
        kw_only=False,
        default=None,
        choices=PATTERNS,
    )


class DecomposeJob(ImageJob):
    """Split off what is irregular, and find defects."""

    task = "decompose"
    example = "scan.tif regular.zarr --mask-out defects.png"
    split: str = option("What to remove: spots, or oscillations.", default="l1", choices=("l1", "g"))
    residual: Location | None = option("Save what was removed.", default=None, role=Role.EXTRA)
    mask_out: Location | None = option("Save a mask of defects, for inpaint.", default=None, role=Role.EXTRA)
    threshold: float | None = option("The residual that counts as a defect.", default=None, lowest=0)
    model: str = "nltv"
    sigma: float | None = field(default=None, init=False)


def _direction(value: Any) -> str | float:
    """A word, or degrees from 0 up to 180."""
    if (word := str(value).lower()) in DIRECTIONS:
        return word
    try:
        degrees = number("direction", float(value) if isinstance(value, str) else value) % 180 % 180
    except (ValueError, InputError):
        raise InputError(f"direction must be {listed([*DIRECTIONS, 'degrees'])}, not {value!r}.") from None
    return {90: "vertical", 0: "horizontal"}.get(degrees, degrees)  # type: ignore[call-overload]


class DestripeJob(PlainJob):
    """Remove stripes: offsets and gains of whole columns or rows, and streaks that fade."""

    task = "destripe"
    example = "scan.tif even.zarr --preview"
    direction: Any = option(
        "Which way the stripes run: auto, vertical, horizontal, or degrees anticlockwise from the x axis.",
        default="auto",
        check=_direction,
        metavar="DIRECTION",
        type_name="str or float",
    )
    strength: float = option("Above 1 removes broader stripes too, below 1 less.", default=1.0, lowest=0)


def _centre(value: Any) -> str | float:
    if str(value).lower() == "auto":
        return "auto"
    try:
        position = float(value) if isinstance(value, str) else value
    except ValueError:
        raise InputError(f"centre must be auto or a number, not {value!r}.") from None
    return number("centre", position, lowest=0)


def _frames(given: Any) -> Any:
    """The frame of a detector of one row may come as a vector."""
    return given[None] if getattr(given, "ndim", None) == 1 else given


class TomographyJob(Job):
    """Reconstruct slices from parallel projections.

    A Data Exchange file brings its own flats, darks and angles.
    """

    task = "tomography"
    example = "projections.tif slices.zarr --flats flats.tif --darks darks.tif"
    sinogram: Any = option(
        "An (angle, detector) image, or a stack. With flats, projections in (angle, z, x).",
        kw_only=False,
        role=Role.SOURCE,
    )
    angles: Any = option(
        "In degrees: START:STOP without the stop, or a file. By default a scan's own, or 0:180.",
        kw_only=False,
        default=None,
        released_default="0:180",
        role=Role.FILE,
        metavar="ANGLES",
        type_name="sequence, str or path",
    )
    flats: Any = option("A frame of the open beam, or a stack.", default=None, role=Role.IMAGE, check=_frames)
    darks: Any = option("A frame without the beam, or a stack.", default=None, role=Role.IMAGE, check=_frames)
    size: int | None = option("The side of a slice; by default the detector's width.", default=None, lowest=1)
    centre: Any = option(
        "The detector position of the rotation axis, or auto. By default auto with flats, else width // 2.",
        default=None,
        check=_centre,
        metavar="X|auto",
        type_name="float or str",
    )
    transmission: bool = option("The data are intensities, which need their logarithm.", default=False)
    destripe: bool = option("Take stripes off the sinogram first, against ring artefacts.", default=False)


class RecoverJob(Noiseless):
    """Recover an image from compressive measurements."""

    task = "recover"
    example = "measured.zarr photo.zarr --sensing hadamard:512x512,0.25,0"
    measurements: Any = option(
        "As `degrade --sense` or `Sensing` made them.", kw_only=False, role=Role.SOURCE
    )
    sensing: "Sensing | str" = option(
        "How they were made, such as hadamard:256x256,0.25,0.",
        kw_only=False,
        check=str,
        type_name="Sensing or str",
    )


class ConvertJob(PlainJob):
    """Copy an image to another format, losslessly."""

    task = "convert"
    example = "restored.zarr restored.tif"
    labels: bool = option("The values are ids, which the pyramid must not average.", default=False)


class KernelJob(ConvertJob):
    """Store the PSF that `nltile psf` has made."""

    task = "kernel"
    example = ""
    spacing: Any = option("Its voxel size in µm.", default=None, check=checked_spacing)


class DegradeJob(PlainJob):
    """Spoil an image in known ways, in the order of the options."""

    task = "degrade"
    example = "clean.png bad.zarr --psf disk:3 --sigma 2"
    psf: Any = option(f"Blur: {FORMS}.", default=None, role=Role.PSF)
    factor: int = option("Subsample; the blur is bicubic unless --psf is given.", default=1, lowest=1)
    pattern: str | None = option("Make a Bayer mosaic.", default=None, choices=PATTERNS)
    angles: Any = option(
        "Make a sinogram: 0:180:128, or a text file of degrees.",
        default=None,
        role=Role.FILE,
        metavar="ANGLES",
    )
    sense: float = option("Make this many compressive measurements per pixel.", default=0)
    photons: float = option("Poisson noise, with this many photons at white.", default=0, lowest=0)
    sigma: float = option("Gaussian noise, in the image's units.", default=0, lowest=0)
    impulses: float = option("The share of values that impulses replace.", default=0, lowest=0, highest=1)
    impulse_kind: str = option(
        "Their values.", default="salt-and-pepper", choices=("salt-and-pepper", "random")
    )
    missing: float = option("The share of pixels set to zero.", default=0, lowest=0, highest=1)
    hole: int = option("Pixels go missing in squares of this side.", default=1, lowest=1)
    mask_out: Location | None = option("Save the mask of missing pixels.", default=None, role=Role.EXTRA)
    seed: int = option("The same seed gives the same damage.", default=0, lowest=0)
    dtype: str | None = option(
        "Values are not rescaled.", default=None, choices=("uint8", "uint16", "float32")
    )
    mask_only: bool = option("Make the mask, and not the image.", None, default=False)


class ResidualJob(ImageJob):
    """What another job removed, as an image or as a mask."""

    task = "residual"
    result: Any = option("That job's output.", role=Role.IMAGE)
    as_mask: bool = option("Mark the defects.", default=False)
    threshold: float | None = option("The residual that counts as a defect.", default=None, lowest=0)


class MapJob(PlainJob):
    """A model's own view of another job's output."""

    task = "map"
    unit: float = option("The noise level that the model worked at.", default=1.0)
