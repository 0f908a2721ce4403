"""Each task's own options. They stand apart from `nltile.tasks`, which needs Numba and SciPy to load."""

from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Annotated, Any

from nltile.job.common import ImageJob, Job, Location, ModelName, Noise, Sigma
from nltile.job.options import Heading, Option, Role

if TYPE_CHECKING:
    from nltile.operators.hadamard import Sensing

JOBS = Job.kinds  # by task; complete once this module is loaded
FORMS = "an image of a kernel centred at shape // 2, or gaussian:1.6, box:9, disk:3 or motion:8,30"
PATTERNS = ("RGGB", "BGGR", "GRBG", "GBRG")


def _psf(meaning: str) -> Option:
    return Option(f"{meaning}: {FORMS}.", role=Role.IMAGE, metavar="PSF", type_name="array, path or str")


@dataclass(frozen=True)
class Noiseless(Job):
    _: KW_ONLY
    sigma: Annotated[
        float | None,
        Option("The noise level, in the data's units; none if absent.", Heading.COMMON, lowest=0),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sigma is None and self.noise_model is None:
            vars(self)["sigma"] = 0.0


@dataclass(frozen=True)
class DenoiseJob(ImageJob):
    """Remove noise."""

    task = "denoise"
    example = "scan.tif clean.zarr --preview"
    _: KW_ONLY
    noise: Noise = Job.noise


@dataclass(frozen=True)
class DeblurJob(ImageJob):
    """Undo a known blur."""

    task = "deblur"
    example = "scan.tif sharp.zarr --psf gaussian:1.6"
    psf: Annotated[Any, _psf("The blur")]
    _: KW_ONLY
    noise: Noise = Job.noise


@dataclass(frozen=True)
class InpaintJob(Noiseless, ImageJob):
    """Fill missing pixels. Known ones stay as they are, unless a noise is given."""

    task = "inpaint"
    example = "scan.tif mended.zarr --mask dust.png --grow 2"
    mask: Annotated[
        Any,
        Option(
            "An image that is not zero where pixels are missing. NaN and nodata need none.", role=Role.IMAGE
        ),
    ] = None
    _: KW_ONLY
    grow: Annotated[int, Option("Widen the mask by this many pixels.", lowest=0, highest=256)] = 0


@dataclass(frozen=True)
class UpscaleJob(ImageJob):
    """Enlarge by a whole factor."""

    task = "upscale"
    example = "map.tif large.zarr --factor 4"
    factor: Annotated[int, Option("How many times wider and higher.", lowest=1, highest=16)]
    _: KW_ONLY
    psf: Annotated[Any, _psf("The blur before subsampling, on the fine grid")] = "bicubic"


@dataclass(frozen=True)
class DemosaicJob(ImageJob):
    """Make a colour image from a Bayer mosaic."""

    task = "demosaic"
    example = "raw.tif colour.zarr --pattern RGGB"
    pattern: Annotated[str, Option("The colours of the first two rows of two pixels.", choices=PATTERNS)]


@dataclass(frozen=True)
class DecomposeJob(ImageJob):
    """Split off what is irregular, and find defects."""

    task = "decompose"
    example = "scan.tif regular.zarr --mask-out defects.png"
    _: KW_ONLY
    split: Annotated[str, Option("What to remove: spots, or oscillations.", choices=("l1", "g"))] = "l1"
    residual: Annotated[Location | None, Option("Save what was removed.", role=Role.EXTRA)] = None
    mask_out: Annotated[Location | None, Option("Save a mask of defects, for inpaint.", role=Role.EXTRA)] = (
        None
    )
    threshold: Annotated[float | None, Option("The residual that counts as a defect.", lowest=0)] = None
    model: ModelName = "nltv"
    sigma: Sigma = field(default=None, init=False)


@dataclass(frozen=True)
class TomographyJob(Job):
    """Reconstruct slices from parallel projections."""

    task = "tomography"
    example = "sinograms.tif slices.zarr --angles 0:180 --transmission"
    sinogram: Annotated[
        Any, Option("(angle, detector) as scikit-image's radon, or a stack of those.", role=Role.SOURCE)
    ]
    angles: Annotated[
        Any,
        Option(
            "In degrees: START:STOP without the stop, or a text file.",
            role=Role.FILE,
            metavar="ANGLES",
            type_name="sequence, str or path",
        ),
    ] = "0:180"
    _: KW_ONLY
    size: Annotated[int | None, Option("The side of a slice; by default the detector's width.", lowest=1)] = (
        None
    )
    centre: Annotated[
        float | None,
        Option("The detector position of the rotation axis; by default its width // 2.", lowest=0),
    ] = None
    transmission: Annotated[bool, Option("The data are intensities, which need their logarithm.")] = False


@dataclass(frozen=True)
class RecoverJob(Noiseless):
    """Recover an image from compressive measurements."""

    task = "recover"
    example = "measured.zarr photo.zarr --sensing hadamard:512x512,0.25,0"
    measurements: Annotated[Any, Option("As `degrade --sense` or `Sensing` made them.", role=Role.SOURCE)]
    sensing: Annotated[
        "Sensing | str",
        Option("How they were made, such as hadamard:256x256,0.25,0.", check=str, type_name="Sensing or str"),
    ]


@dataclass(frozen=True)
class ConvertJob(ImageJob):
    """Copy an image to another format, losslessly."""

    task = "convert"
    example = "restored.zarr restored.tif"
    restores = False
    _: KW_ONLY
    sigma: Sigma = field(default=0.0, init=False)


@dataclass(frozen=True)
class DegradeJob(ImageJob):
    """Spoil an image in known ways, in the order of the options."""

    task = "degrade"
    example = "clean.png bad.zarr --psf disk:3 --sigma 2"
    restores = False
    _: KW_ONLY
    psf: Annotated[Any, _psf("Blur")] = None
    factor: Annotated[int, Option("Subsample; the blur is bicubic unless --psf is given.", lowest=1)] = 1
    pattern: Annotated[str | None, Option("Make a Bayer mosaic.", choices=PATTERNS)] = None
    angles: Annotated[
        Any,
        Option("Make a sinogram: 0:180:128, or a text file of degrees.", role=Role.FILE, metavar="ANGLES"),
    ] = None
    sense: Annotated[float, Option("Make this many compressive measurements per pixel.")] = 0
    photons: Annotated[float, Option("Poisson noise, with this many photons at white.", lowest=0)] = 0
    sigma: Annotated[float, Option("Gaussian noise, in the image's units.", lowest=0)] = 0
    impulses: Annotated[float, Option("The share of values that impulses replace.", lowest=0, highest=1)] = 0
    impulse_kind: Annotated[str, Option("Their values.", choices=("salt-and-pepper", "random"))] = (
        "salt-and-pepper"
    )
    missing: Annotated[float, Option("The share of pixels set to zero.", lowest=0, highest=1)] = 0
    hole: Annotated[int, Option("Pixels go missing in squares of this side.", lowest=1)] = 1
    mask_out: Annotated[Location | None, Option("Save the mask of missing pixels.", role=Role.EXTRA)] = None
    seed: Annotated[int, Option("The same seed gives the same damage.", lowest=0)] = 0
    dtype: Annotated[
        str | None, Option("Values are not rescaled.", choices=("uint8", "uint16", "float32"))
    ] = None
    mask_only: Annotated[bool, Option("Make the mask, and not the image.", None)] = False


@dataclass(frozen=True)
class ResidualJob(ImageJob):
    """What another job removed, as an image or as a mask."""

    task = "residual"
    result: Annotated[Any, Option("That job's output.", role=Role.IMAGE)]
    as_mask: Annotated[bool, Option("Mark the defects.")] = False
    threshold: Annotated[float | None, Option("The residual that counts as a defect.", lowest=0)] = None


@dataclass(frozen=True)
class MapJob(ImageJob):
    """A model's own view of another job's output."""

    task = "map"
    unit: Annotated[float, Option("The noise level that the model worked at.")] = 1.0
