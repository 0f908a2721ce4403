"""See a job's result on a few crops, and how long all of it would take."""

import io
import math
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, cast

import numpy as np
from PIL import Image, ImageDraw

from nltile.engine.executors import Threads
from nltile.engine.plan import Plan
from nltile.engine.pyramid import halved
from nltile.engine.rounds import Totals
from nltile.engine.stores import InMemory
from nltile.engine.tiles import Work
from nltile.errors import InputError
from nltile.images.folder import MemoryFolder, StoredFolder
from nltile.images.header import Header
from nltile.images.sampling import sample_boxes
from nltile.images.storage import write_whole
from nltile.images.zarr_writer import ZarrLevel
from nltile.launch.workers import Launched, Workers, affordable, useful
from nltile.progress import Progress
from nltile.report import pictures
from nltile.report.crops import informative_crops, square
from nltile.run.guards import require_apart
from nltile.run.in_memory import compute, scratch_for
from nltile.run.planning import planned, rehearse
from nltile.run.request import Request
from nltile.solve.survey import Survey
from nltile.state.workspace import Workspace
from nltile.tiling.box import Box

STRENGTHS = (0.7, 1.0, 1.4)  # times the job's own
UNSEEN = 1.0  # RMS difference between two panels, in grey levels
CROPS = 3
LARGEST_REGION = 2048
FIELD = 1024  # λ and h come from a square of this side, if the image has over four times as many pixels
TIMING_SECONDS = 4  # at most, for the tile that is timed
START_SECONDS = 3  # of a local cluster
GAP, CAPTION, WIDEST_CAPTION = 6, 18, 200  # the sheet's layout, in pixels


class Crops(ExitStack):
    """Restores regions of one plane, and computes what is global only once for each strength."""

    def __init__(self, request: Request, survey: Survey, field: Box) -> None:
        super().__init__()
        self.request = request
        self.survey = survey
        self.field = field
        self.totals: dict[float, Totals] = {request.job.strength * factor: {} for factor in STRENGTHS}
        self.random_access = all(image.found.random_access for image in request.images.values())

    def is_summed(self, strength: float) -> bool:
        return any(reduction.grid is None for reduction in self.totals[strength])

    def plan(self, box: Box, strength: float) -> Plan:
        request = self.request
        task = type(request.task)(request.job.but(strength=strength), request.images)
        field = box if self.is_summed(strength) else self.field
        return planned(replace(request, task=task, region=box), self.survey, field=field).plan

    def restored(self, box: Box, strength: float, *, alone: bool = True) -> np.ndarray:
        plan = self.plan(box, strength)
        header = self.request.header
        sizes = {"c": header.channels} | dict(zip("yx", box.plane_shape, strict=True))
        result = InMemory(replace(header, sizes=sizes), "cyx", plan.grid)
        threads = Threads(affordable(plan) if self.random_access and alone else 1)
        scratch = self.enter_context(scratch_for(plan, self.request))
        known = self.totals[strength]
        compute(Work(plan, dict(self.request.images)), result, threads, scratch, Progress(), known)
        for totals in self.totals.values():  # an overview does not depend on the strength
            totals |= {reduction: total for reduction, total in known.items() if reduction.grid}
        return result.array


def preview(request: Request, workers: Workers, progress: Progress) -> dict[str, Any]:
    """Writes the sheet. The seconds are those that the whole job would take."""
    region = request.region
    if region and max(region.plane_shape) > LARGEST_REGION:
        raise InputError(f"A region to preview can be at most {LARGEST_REGION} px wide and high.")
    request = replace(request, region=None)
    summary = rehearse(request, workers)
    plan, survey = summary.plan, summary.survey
    out = Workspace.beside(str(request.job.out)).out
    sheet = out.with_name(f"{out.stem}.preview.png")
    require_apart(Workspace(sheet), request.locations)
    task = request.task
    whole = task.header.box
    boxes = [region.at(0)] if region else informative_crops(task.image, whole, CROPS, task)
    field = whole if whole.volume <= 4 * FIELD**2 else square(boxes[0].grown(FIELD // 3), FIELD, whole)
    profile = workers.profile if isinstance(workers, Launched) else None
    count = min(profile.cores * profile.max_jobs, len(plan.grid)) if profile else useful(plan)
    with Crops(request, survey, field) as crops:
        results = {
            box: {strength: crops.restored(box, strength) for strength in crops.totals} for box in boxes
        }
        write_whole(sheet, _sheet([_panels(request, survey, box, results[box]) for box in boxes]))
        request.remark(survey, progress)
        if all(_look_alike(row, request.header) for row in results.values()):
            progress.warn(
                "the three strengths look the same in the preview, so --strength will change little."
            )
        if field != whole and crops.is_summed(request.job.strength):
            progress.warn(f"the preview fits the model's weight to {field} alone, not the whole.")
        seconds = round(_estimate(crops, plan, boxes[0], count), 1)
    return {"preview": str(sheet), "noise": task.noise_in_words(survey), "seconds": seconds, "workers": count}


def _panels(
    request: Request, survey: Survey, box: Box, results: dict[float, np.ndarray]
) -> dict[str, np.ndarray]:
    """One row of the sheet, by caption. `results` are by strength."""
    header = request.header
    own = results[request.job.strength]
    limits = pictures.display_range(own, header)
    where = pictures.place(header, box)
    exact = " (exact data: no effect)" * (request.task.job.sigma == 0 and request.task.uses_noise)
    exact = exact or " (all look the same)" * _look_alike(results, header)
    panels = {
        f"strength {strength:.2g}{exact}": pictures.shown(result, header, limits)
        for strength, result in results.items()
    }
    if before := pictures.before(request.task, survey, box):
        name, pixels = before
        difference, reach = pictures.removed(pixels, own, header)
        panels = {f"{name} {where}": pictures.shown(pixels, header, limits)} | panels
        panels[f"removed at {request.job.strength:.2g}, {reach}"] = difference
    return panels


def _look_alike(results: dict[float, np.ndarray], header: Header) -> bool:
    weakest, strongest = results[min(results)], results[max(results)]
    limits = pictures.display_range(weakest, header)
    first, last = (pictures.shown(result, header, limits).astype(int) for result in (weakest, strongest))
    return bool(np.sqrt(np.mean((first - last) ** 2)) < UNSEEN)


def _estimate(crops: Crops, plan: Plan, crop: Box, workers: int) -> float:
    """Times a tile as a worker would do it, on every core at once, since cores slow each other down."""
    request = crops.request
    header = request.header

    def seconds_for(box: Box) -> float:
        start = time.perf_counter()
        pixels = crops.restored(box, request.job.strength, alone=False)
        level = ZarrLevel(
            cast(StoredFolder, MemoryFolder()), "0", header, max(box.shape), 1, request.job.ome_version
        )
        level.write(Box.of(box.shape), pixels[:, None])
        for channel in pixels:
            halved(channel, header)
        return time.perf_counter() - start

    affordable_area = 1.5 * TIMING_SECONDS * crop.area / seconds_for(crop)
    box = square(crop, min(plan.grid.side, max(int(affordable_area**0.5), 256)), header.box)
    together = min(workers, useful(plan)) if crops.random_access else 1
    with ThreadPoolExecutor(together) as pool:
        seconds = float(np.mean(list(pool.map(seconds_for, [box] * together))))
    windows = map(request.task.image.plane, sample_boxes(request.task.image))
    busy = np.mean([(window != window[:, :1, :1]).any() for window in windows])
    total = seconds * busy * _cost(plan) / _cost(crops.plan(box, request.job.strength))
    return float(total / workers + START_SECONDS * (len(plan.grid) > 1))


def _cost(plan: Plan) -> float:
    """In pixels. A smaller tile spends a larger share on its halo, part of which is only read."""

    def along(size: int, tiles: int, halo: int, most: int) -> float:
        return min(size + 1.5 * halo * tiles, most * tiles)

    whole = plan.whole.box.shape
    return sum(
        math.prod(map(along, grid.box.shape, grid.shape, plan.recipe.halo, whole)) for grid in plan.rounds
    )


def _sheet(rows: list[dict[str, np.ndarray]]) -> bytes:
    height, width = next(iter(rows[0].values())).shape[:2]
    across, down = max(width, WIDEST_CAPTION) + GAP, height + CAPTION + GAP
    sheet = Image.new("RGB", (len(rows[0]) * across + GAP, len(rows) * down + GAP), "white")
    file = io.BytesIO()
    for row, panels in enumerate(rows):
        for column, (caption, pixels) in enumerate(panels.items()):
            ImageDraw.Draw(sheet).text(
                (GAP + column * across, GAP + row * down), caption, "black", font_size=13
            )
            sheet.paste(Image.fromarray(pixels), (GAP + column * across, GAP + row * down + CAPTION))
    sheet.save(file, "PNG")
    return file.getvalue()
