"""What to tell the user before the work starts: all that is left unread, or will not reach the output."""

from collections.abc import Iterator

import numpy as np

from nltile.images.dtypes import white_of
from nltile.images.formats import FORMATS
from nltile.images.found import VALID
from nltile.images.image import Image
from nltile.images.locations import place
from nltile.images.sampling import sample_boxes
from nltile.progress import Progress
from nltile.run import labels
from nltile.run.request import Request

MOST_NAMED = 6  # of a file's other images
MOST_DECODED = 1 << 26  # bytes; sampling a larger PNG would decode all of it once more


def warn(request: Request, progress: Progress) -> None:
    for name, image in request.images.items():
        source = request.sources.get(name)
        is_chosen = name not in request.job.inputs or (source is not None and source.series is not None)
        for text in [*_others(image) * (not is_chosen), *image.found.warnings, *_absences(image)]:
            progress.warn(f"{image.name}: {text}.")
    for text in [*_misuse(request), *request.task.doubts(), *_losses(request)]:
        progress.warn(f"{request.images['input'].name}: {text}.")


def _others(image: Image) -> list[str]:
    series, chosen = image.found.series, image.found.chosen
    if len(series) < 2:
        return []
    others = [f"{number}: {name}" for number, name in enumerate(series) if number != chosen]
    more = ["and more, which 'nltile info' lists"] * (len(others) > MOST_NAMED)
    return [
        f"it holds {len(series):,} images, and series {chosen} ({series[chosen]}) is read; "
        f"--series takes another ({'; '.join(others[:MOST_NAMED] + more)})"
    ]


def _absences(image: Image) -> Iterator[str]:
    if image.found.files and (inventory := image.inventory) and inventory.absent:
        yield f"{inventory.absent:,} of {inventory.total:,} chunks are absent, so blank"
    if image.inventory and image.inventory.forbidden:
        yield "the server forbids some chunks; they count as absent, so blank"


def _misuse(request: Request) -> Iterator[str]:
    image = request.images["input"]
    if request.job.task == "convert":
        return
    if image.header.label is not None and request.job.out:
        yield "it is a label image, whose ids restoring will mix"
    is_quick = image.found.random_access or image.header.nbytes <= MOST_DECODED
    if image.header.alpha and is_quick and _is_mostly_translucent(image):
        yield "its last channel is tagged as alpha, so it is not restored; if it is a band, pass --alpha band"


def _is_mostly_translucent(image: Image) -> bool:
    """Opacity is mostly none or full. Infrared is neither."""
    alpha = np.concatenate([image.plane(box)[-1] for box in sample_boxes(image)[::4]], axis=None)
    seen = alpha[alpha != 0]
    return bool(seen.size) and bool(np.mean(seen < white_of(alpha.dtype)) > 1 / 2)


def _losses(request: Request) -> Iterator[str]:
    if request.job.out is None:
        return
    out, image = place(str(request.job.out)), request.images["input"]
    kind = next((kind for kind in FORMATS if out.suffix.lower() in kind.endings), None)
    if kind is None:  # which is refused later
        return
    if image.found.details.get("cmyk") and not image.header.cmyk:
        yield "its inks are converted to RGB, without a profile; a .tif keeps them"
    fitting, carried = labels.fitting(request), labels.carried(request)
    for name in image.found.labels:
        if name in request.unread:
            yield f"its {_label(name)} cannot be read, so it is not carried over"
        elif name not in fitting and (name != VALID or request.task.keeps_label(name)):
            yield f"its {_label(name)} does not fit the result, so it is not carried over"
    lost = kind.writing.lacks(request.header) + [_label(name) for name in fitting if name not in carried]
    if lost:
        yield f"{out.name} cannot hold its {', '.join(lost)}; a .zarr can"


def _label(name: str) -> str:
    return "mask of valid pixels" if name == VALID else f"label {name!r}"
