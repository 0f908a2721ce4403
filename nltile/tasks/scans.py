"""Find a scan's projections, flats, darks and angles in the files that a job names."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from nltile.errors import InputError
from nltile.images.image import Image
from nltile.images.opening import Source
from nltile.job.tasks import TomographyJob
from nltile.tasks.angles import exchange_reader

FIELDS = {"flats": "data_white", "darks": "data_dark"}  # with their names in Data Exchange


def with_own_parts(job: TomographyJob) -> TomographyJob:
    """A Data Exchange file brings what the job leaves out, unless it is to be read without flats."""
    own: dict[str, Any] = {"angles": "0:180"}
    is_raw = job.flats is not None or (job.axes is None and job.series is None)
    if is_raw and (reader := exchange_reader(job.sinogram)):
        names = reader.names(job.sinogram)
        if job.flats is not None or FIELDS["flats"] in names:
            own |= {field: job.sinogram for field, name in FIELDS.items() if name in names}
            if job.angles is None and "theta" in names:
                own["angles"] = reader.theta(job.sinogram)
    return job.but(**{name: value for name, value in own.items() if vars(job)[name] is None})


def projections(source: Source, opened: Callable[[Source], Image]) -> Source:
    """Read as sinograms: the axis along which the frames are stacked becomes y, and their rows z."""
    image = opened(source)
    if image.found.series:
        source = replace(source, series=image.found.chosen)
    if source.axes or not (stack := _stacking_axis(image)):
        return source
    return replace(source, axes=image.order.translate(str.maketrans({"z": stack, stack: "y", "y": "z"})))


def frames(name: str, source: Source, opened: Callable[[Source], Image]) -> Source:
    """The flats or the darks, stacked along z."""
    source = replace(source, likely_axes="zyx")
    image = opened(source)
    paths = [words.rpartition(" ")[0] for words in image.found.series]
    if (path := f"/exchange/{FIELDS[name]}") in paths:
        source = replace(source, series=paths.index(path))
        image = opened(source)
    stack = _stacking_axis(image) or "z"
    return replace(source, axes=image.order.translate(str.maketrans(stack + "z", "z" + stack)))


def check_fields(images: dict[str, Image]) -> None:
    given = images["input"]
    header = given.header
    if "flats" not in images:
        if "darks" in images:
            raise InputError("Darks go only with flats; give those too.")
        return
    if header.channels > 1 or header.sizes.get("t", 1) > 1:
        raise InputError(f"With flats, the input must be one scan of one channel, but it is {header}.")
    for name in [name for name in FIELDS if name in images]:
        image = images[name]
        is_same_file = image.found.files and image.found.files == given.found.files
        if is_same_file and image.found.chosen == given.found.chosen:
            raise InputError(f"{image.name} holds the projections, and no {name} beside them.")
        rows, columns = image.header.box.plane_shape
        if image.header.channels > 1 or columns != header.box.right or header.planes not in (1, rows):
            raise InputError(
                f"The {name} are {image.header}, but projections in (angle, z, x) "
                f"have frames of {header.planes:,} × {header.box.right:,}."
            )


def _stacking_axis(image: Image) -> str:
    """Files call it z, t or c, as their writers pleased. Channels that come last are colours."""
    others = [axis for axis in image.order.removesuffix("c") if axis not in "yx"]
    return max(others, key=image.stored.sizes.__getitem__, default="")
