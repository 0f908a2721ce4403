"""Remove stripes."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from nltile.engine.recipe import Recipe
from nltile.images.image import Image
from nltile.job.tasks import DestripeJob
from nltile.solve.destriping import Destriping
from nltile.solve.sample import measurable
from nltile.solve.survey import Survey
from nltile.solve.units import Units
from nltile.stripes.bands import known_range
from nltile.stripes.finding import AXES, Stripes, find
from nltile.tasks.convert import Copying
from nltile.tasks.task import Task
from nltile.tiling.box import Box

MOST_STRENGTH = 30  # takes off all that runs along the stripes
MOST_VALUES = 13_000_000  # in the sample
MOST_PLANES = 8
MOST_JUDGED = 16  # planes × channels
WINDOWS = 4  # along each axis
NARROWEST_WINDOW = 128
WIDEST_WINDOW = 512


class Destripe(Task):
    job: DestripeJob
    subject = "stripes"

    def survey(self) -> Survey:
        survey = super().survey()
        learnt = self._learnt
        return replace(survey, learnt={name: float(value) for name, value in learnt.items()})

    def doubts(self) -> list[str]:
        stripes = _stripes(self._learnt)
        return self.mosaic_doubts() + ([] if stripes else [self._in_words(self._learnt)])

    def findings(self, survey: Survey) -> str:
        return f"Found {self.noise_in_words(survey)}" * bool(_stripes(survey.learnt))

    def noise_in_words(self, survey: Survey) -> str:
        return self._in_words(survey.learnt)

    def recipe(self, survey: Survey) -> Recipe:
        learnt = survey.learnt
        stripes = _stripes(learnt)
        self.notes["stripes"] = self._in_words(learnt)
        if not stripes and self._looks_further(learnt):
            stripes = replace(stripes, faulty=1)
        if not stripes or not self.job.strength:
            return Copying(self.header)
        channels = range(self.header.colours)
        centres, spans = ([learnt[f"{name}-{n}"] for n in channels] for name in ("centre", "span"))
        units = Units(self.header, centres, spans)
        strength = min(self.job.strength, MOST_STRENGTH)
        return Destriping(self.header, stripes, units, (survey.low, survey.high), strength)

    @cached_property
    def _learnt(self) -> dict[str, float]:
        """The stripes, each channel's middle and range, and whether the sample had all columns."""
        sample, is_complete = _sample(self.image)
        learnt: dict[str, float] = {"complete": is_complete}
        for channel in range(self.header.colours):
            low, high = known_range(sample[:, channel])
            learnt |= {f"centre-{channel}": (low + high) / 2, f"span-{channel}": high - low or abs(high) or 1}
        pairs = list(np.ndindex(sample.shape[:2]))
        judged = [pairs[n] for n in sorted(np.argsort(np.arange(len(pairs)) * 0.618034 % 1)[:MOST_JUDGED])]
        # In the units of the widest channel, so that any scale fits float32.
        span = max(learnt[f"span-{channel}"] for channel in range(self.header.colours))
        planes = [((sample[z, c] - learnt[f"centre-{c}"]) / span).astype(np.float32) for z, c in judged]
        stripes = find(planes, self._degrees)
        return learnt | vars(replace(stripes, size=stripes.size * span))

    @property
    def _degrees(self) -> float | None:
        direction = self.job.direction
        return AXES.get(direction) if isinstance(direction, str) else direction

    def _looks_further(self, learnt: dict[str, float]) -> bool:
        """A sample can miss a few faulty columns, so with a direction all of them are checked."""
        return not (learnt["complete"] or learnt["ruled"]) and self._degrees in AXES.values()

    def _in_words(self, learnt: dict[str, float]) -> str:
        if stripes := _stripes(learnt):
            return str(stripes)
        if self._looks_further(learnt):
            return "no stripes found in a sample, so only faulty lines elsewhere will be mended"
        may_hide = not (learnt["complete"] or learnt["ruled"]) and self._degrees is None
        hint = "; give a direction to check every line, and not a sample" * may_hide
        return f"no stripes found, so the image is left as it is{hint}"


def _stripes(learnt: dict[str, float]) -> Stripes:
    return Stripes(**{name: type(usual)(learnt[name]) for name, usual in vars(Stripes()).items()})


def _sample(image: Image) -> tuple[np.ndarray, bool]:
    """(plane, channel, y, x), and whether that is all of the image.

    Large planes give windows on a lattice, joined edge to edge. Windows then share their rows and columns
    with distant ones, which tells stripes that last from those that fade.
    """
    header = image.header
    smallest = min(header.box.area, (WINDOWS * NARROWEST_WINDOW) ** 2)
    count = min(header.planes, MOST_PLANES, max(MOST_VALUES // (smallest * header.channels), 1))
    affordable = (MOST_VALUES / count / header.channels) ** 0.5 / WINDOWS
    side = next(s for s in (WIDEST_WINDOW, 256, NARROWEST_WINDOW) if s <= max(affordable, NARROWEST_WINDOW))
    rows, columns = (_stretches(size, side) for size in header.box.plane_shape)
    planes = []
    for n in range(count):
        z = int((n + 0.5) / count * header.planes)
        boxes = [Box.plane(top, left, bottom, right).at(z) for top, bottom in rows for left, right in columns]
        in_order = sorted(boxes, key=lambda box: image.stored_box(box).top)  # for streamed files
        windows = {box: image.plane(box) for box in in_order}
        lines = [[windows[box] for box in boxes if box.top == top] for top, _ in rows]
        planes.append(measurable(np.block(lines), header))
    return np.array(planes), count == header.planes and len(rows) == len(columns) == 1


def _stretches(size: int, side: int) -> list[tuple[int, int]]:
    if size <= WINDOWS * side:
        return [(0, size)]
    starts = [int((n + 0.5) / WINDOWS * size - side / 2) for n in range(WINDOWS)]
    return [(start, start + side) for start in starts]
