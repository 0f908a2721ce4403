"""See a job's result on a few crops, and how long all of it would take."""

import io
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, cast

import numpy as np
from PIL import Image, ImageDraw, ImageFont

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
from nltile.report import filled, pictures
from nltile.report.crops import block_shape, informative_crops, inside
from nltile.run.guards import require_apart
from nltile.run.in_memory import compute, scratch_for
from nltile.run.planning import planned, rehearse
from nltile.run.request import Request
from nltile.solve.survey import Survey
from nltile.state.workspace import Workspace
from nltile.tiling.box import Box, Halo

STRENGTHS = (0.7, 1.0, 1.4)  # times the job's own
UNSEEN = 1.0  # RMS difference between two panels, in grey levels
CROPS = 3
BLOCK_SIDE = 128  # of a volume's one crop, which has more pixels than three of a plane
LARGEST_REGION = 2048
LARGEST_BLOCK = 256**3  # voxels of a region
HALO_SHARE = 0.75  # of a pixel's time that one in a halo takes, since part of a halo is only read
FIELD = 1024  # λ and h come from a square of this side, if the image has over four times as many pixels
TIMING_SECONDS = 4  # at most, for the tile that is timed
START_SECONDS = 3  # of a local cluster
GAP, CAPTION, NARROWEST = 6, 18, 200  # the sheet's layout, in pixels


class Crops(ExitStack):
    """Restores regions, and computes what is global only once for each strength."""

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
        sizes = {"c": header.channels} | dict(zip("zyx", box.shape, strict=True))
        result = InMemory(replace(header, sizes=sizes), "czyx", plan.grid)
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
    if plan.grid.depth > 1:
        boxes = [field := _block(request, region)]
        progress.note(f"Restoring {pictures.place(task.header, field)} at three strengths.")
    else:
        boxes = (
            [region.at(region.front)] if region else informative_crops(task.image, task.header, CROPS, task)
        )
        field = inside(boxes[0].grown(FIELD // 3).start, (1, FIELD, FIELD), task.header, boxes[0].front)
    field = whole if whole.volume <= 4 * FIELD**2 else field
    profile = workers.profile if isinstance(workers, Launched) else None
    count = min(profile.cores * profile.max_jobs, len(plan.grid)) if profile else useful(plan)
    with Crops(request, survey, field) as crops:
        results = {
            box: {strength: crops.restored(box, strength) for strength in crops.totals} for box in boxes
        }
        write_whole(
            sheet, _sheet([row for box in boxes for row in _rows(request, survey, box, results[box])])
        )
        request.remark(survey, progress)
        if all(_look_alike(row, request.header) for row in results.values()):
            progress.warn(
                "the three strengths look the same in the preview, so --strength will change little."
            )
        if field != whole and crops.is_summed(request.job.strength):
            where = pictures.place(task.header, field)
            progress.warn(f"the preview fits the model's weight to {where} alone, not the whole.")
        seconds = round(_estimate(crops, plan, boxes[0], count), 1)
    return {"preview": str(sheet), "noise": task.noise_in_words(survey), "seconds": seconds, "workers": count}


def _block(request: Request, region: Box | None) -> Box:
    """The crop of a volume. Of a region in all planes, it has those in the middle of the first volume."""
    task = request.task
    header = task.header
    shape = block_shape(header, BLOCK_SIDE)
    if region is None:
        return informative_crops(task.image, header, 1, task, shape)[0]
    if region.shape[0] == header.planes:
        depth = min(shape[0], header.depth)
        region = region.at((header.depth - depth) // 2, depth)
    if region.volume > LARGEST_BLOCK:
        raise InputError(f"A region of a volume to preview can have at most {LARGEST_BLOCK:,} voxels.")
    return region


def _rows(
    request: Request, survey: Survey, box: Box, results: dict[float, np.ndarray]
) -> Iterator[dict[str, np.ndarray]]:
    """A crop's rows of the sheet, one for each view, by caption. `results` are by strength."""
    header = request.header
    own = results[request.job.strength]
    limits = pictures.display_range(own, header)
    exact = " (exact data: no effect)" * (request.task.job.sigma == 0 and request.task.uses_noise)
    exact = exact or " (all look the same)" * _look_alike(results, header)
    before = pictures.before(request.task, survey, box)
    zoom = 2 if box.shape[0] > 1 and max(box.plane_shape) <= BLOCK_SIDE else 1
    for view in pictures.views(header, box, own):
        panels = {
            f"strength {strength:.2g}{exact}": pictures.shown(view.of(result, box), header, limits)
            for strength, result in results.items()
        }
        if before:
            name, pixels = before[0], view.of(before[1], box)
            difference, reach = pictures.removed(pixels, view.of(own, box), header)
            own_limits, gain = pictures.brightened(before[1], header, limits)
            panels = {f"{name}{gain} {view.caption}": pictures.shown(pixels, header, own_limits)} | panels
            panels[f"removed at {request.job.strength:.2g}, {reach}"] = difference
        if (line := filled.outline_in(request.task, view)) is not None:
            result = pictures.shown(view.of(own, box), header, limits)
            panels["outlined: filled, so invented"] = np.where(line[..., 3:] == 255, line[..., :3], result)
        yield {caption: panel.repeat(zoom, axis=0).repeat(zoom, axis=1) for caption, panel in panels.items()}


def _look_alike(results: dict[float, np.ndarray], header: Header) -> bool:
    weakest, strongest = (results[pick(results)].reshape(header.channels, 1, -1) for pick in (min, max))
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
        layout = max(box.plane_shape), box.shape[0], request.job.ome_version
        solid = box.shape[0] > 1 and header.stack_axis == "z"
        level = ZarrLevel(cast(StoredFolder, MemoryFolder()), "0", header, *layout, solid)
        level.write(box.relative_to(box.start), pixels)
        for plane in pixels.reshape(-1, *box.plane_shape):
            halved(plane, header)
        return time.perf_counter() - start

    crop_seconds = seconds_for(crop)
    growth = 1.5 * TIMING_SECONDS / crop_seconds
    grid = plan.grid
    share = HALO_SHARE
    if grid.depth > 1:
        small = crop.grown(Halo(*(-(3 * size // 8) for size in crop.shape)))
        plans = (crops.plan(box, request.job.strength) for box in (small, crop))
        share = _halo_share(*plans, ratio=seconds_for(small) / crop_seconds)
        tile = grid.depth, grid.side, grid.side
        depth, height, width = map(min, tile, (int(size * max(growth, 1) ** (1 / 3)) for size in crop.shape))
    else:
        depth = 1
        height = width = min(grid.side, max(int((growth * crop.area) ** 0.5), 256))
    box = inside(crop.start, (depth, height, width), header, crop.front)
    together = min(workers, useful(plan)) if crops.random_access else 1
    with ThreadPoolExecutor(together) as pool:
        seconds = float(np.mean(list(pool.map(seconds_for, [box] * together))))
    windows = map(request.task.image.plane, sample_boxes(request.task.image))
    busy = np.mean([(window != window[:, :1, :1]).any() for window in windows])
    total = seconds * busy * plan.work(share) / crops.plan(box, request.job.strength).work(share)
    return float(total / workers + START_SECONDS * (len(plan.grid) > 1))


def _halo_share(small: Plan, large: Plan, *, ratio: float) -> float:
    """The one that explains the ratio of two crops' times best.

    A volume's crop is mostly halo, and models differ in how much of that they compute.
    """
    shares = np.linspace(0.2, 1, 17).tolist()
    return float(min(shares, key=lambda share: abs(small.work(share) / large.work(share) - ratio)))


def _sheet(rows: list[dict[str, np.ndarray]]) -> bytes:
    shapes = [next(iter(panels.values())).shape for panels in rows]
    font = ImageFont.load_default(13)
    captions = (int(font.getlength(next(iter(panels)))) for panels in rows)  # these say where a crop lies
    across = max(shapes[0][1], NARROWEST, *captions) + GAP
    tops = np.cumsum([GAP] + [shape[0] + CAPTION + GAP for shape in shapes]).tolist()
    sheet = Image.new("RGB", (len(rows[0]) * across + GAP, tops[-1]), "white")
    file = io.BytesIO()
    for top, panels in zip(tops, rows, strict=False):
        for column, (caption, pixels) in enumerate(panels.items()):
            ImageDraw.Draw(sheet).text((GAP + column * across, top), caption, "black", font)
            sheet.paste(Image.fromarray(pixels), (GAP + column * across, top + CAPTION))
    sheet.save(file, "PNG")
    return file.getvalue()
