"""See a job's result on a few crops, and how long all of it would take."""

import io
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
from PIL import Image, ImageDraw

from nltile.engine.plan import Plan
from nltile.engine.tiles import Work, halved
from nltile.errors import InputError
from nltile.images.folder import MemoryFolder, StoredFolder
from nltile.images.sampling import sample
from nltile.images.storage import write_whole
from nltile.images.zarr_writer import ZarrLevel
from nltile.launch.workers import Launched, Workers, affordable
from nltile.machine import cores
from nltile.report import pictures
from nltile.report.crops import informative_crops
from nltile.run import stored as driver
from nltile.run.guards import require_apart
from nltile.run.region import Regional
from nltile.run.request import Request
from nltile.solve.survey import Survey
from nltile.state.workspace import Workspace
from nltile.tiling.box import Box
from nltile.tiling.grid import Tile

STRENGTHS = (0.7, 1.0, 1.4)  # times the job's own
CROPS = 3
LARGEST_REGION = 2048
TIMING_SECONDS = 4  # at most, for the tile that is timed
START_SECONDS = 3  # of a local cluster
GAP, CAPTION, WIDEST_CAPTION = 6, 18, 200


@dataclass(frozen=True)
class Preview:
    sheet: str
    noise: str
    seconds: float  # that the whole job would take
    workers: int


def preview(request: Request, region: Box | None, workers: Workers) -> Preview:
    """`request` is for the whole image."""
    if region and max(region.plane_shape) > LARGEST_REGION:
        raise InputError(f"A region to preview can be at most {LARGEST_REGION} px wide and high.")
    summary, out = driver.rehearse(request, workers), driver.checked_workspace(request).out
    sheet = out.with_name(f"{out.stem}.preview.png")
    require_apart(Workspace(sheet), request.locations)
    task, survey = request.task, summary.survey
    crops = [(0, region)] if region else informative_crops(task.image, task.header.box, CROPS, task)
    rows, rates = [], []
    for plane, box in crops:
        results = {}
        for strength in (request.job.strength * factor for factor in STRENGTHS):
            start = time.perf_counter()
            results[strength] = _restored(request, survey, strength, plane, box)
            rates.append(box.area / (time.perf_counter() - start))
        rows.append(_panels(request, survey, plane, box, results))
    write_whole(sheet, _sheet(rows))
    profile = workers.profile if isinstance(workers, Launched) else None
    count = (
        min(profile.cores * profile.max_jobs, len(summary.plan.grid)) if profile else affordable(summary.plan)
    )
    return Preview(
        str(sheet),
        task.noise_in_words(survey),
        _estimate(request, survey, summary.plan, crops[0], max(rates), count),
        count,
    )


def _panels(
    request: Request, survey: Survey, plane: int, box: Box, results: dict[float, np.ndarray]
) -> dict[str, np.ndarray]:
    """One row of the sheet, by caption. `results` are by strength."""
    header, own = request.header, results[request.job.strength]
    limits, where = pictures.display_range(own, header), pictures.place(header, plane, box)
    exact = " (exact data: no effect)" * (request.task.job.sigma == 0 and request.task.uses_noise)
    panels = {
        f"strength {strength:.2g}{exact}": pictures.shown(result, header, limits)
        for strength, result in results.items()
    }
    if before := pictures.before(request.task, survey, plane, box):
        name, pixels = before
        difference, reach = pictures.removed(pixels, own, header)
        panels = {f"{name} {where}": pictures.shown(pixels, header, limits)} | panels
        panels[f"removed at {request.job.strength:.2g}, {reach}"] = difference
    return panels


def _restored(request: Request, survey: Survey, strength: float, plane: int, box: Box) -> np.ndarray:
    task = type(request.task)(replace(request.job, strength=strength), request.images)
    whole_planes = task.tile != request.job.tile
    region = task.header.box if whole_planes else box
    recipe = Regional(task.recipe(survey), task.header.box, region)
    plan, tile = Plan.of(task.header, recipe, task.tile), Tile(0, plane, Box.of(region.plane_shape))
    return recipe.compute(Work(dict(request.images), recipe, plan).reader(tile), plan.frame(tile))[
        box.in_plane(region)
    ]


def _estimate(
    request: Request, survey: Survey, plan: Plan, crop: tuple[int, Box], rough_rate: float, workers: int
) -> float:
    """Times a tile as a worker would do it, on every core at once, since cores slow each other down."""
    header, (plane, near) = request.header, crop
    side = (
        plan.grid.side
        if request.task.tile != request.job.tile
        else min(plan.grid.side, max(int((1.5 * rough_rate * TIMING_SECONDS) ** 0.5), 256))
    )
    top, left = (
        max(min(at, size - side), 0)
        for at, size in zip((near.top, near.left), header.box.plane_shape, strict=True)
    )
    box = Box.plane(top, left, top + side, left + side) & header.box

    def one_tile(number: int) -> float:
        start = time.perf_counter()
        pixels = _restored(request, survey, request.job.strength, plane, box)
        level = ZarrLevel(cast(StoredFolder, MemoryFolder()), "0", header, side, request.job.ome_version)
        level.write(0, Box.of(box.plane_shape), pixels)
        list(map(partial(halved, header=header), pixels))
        return time.perf_counter() - start

    together = min(workers, cores(), affordable(plan)) if request.images["input"].found.random_access else 1
    with ThreadPoolExecutor(together) as pool:
        seconds = float(np.mean(list(pool.map(one_tile, range(together)))))
    # A smaller tile spends a larger share on its halo, part of which is only read.
    overhead = ((1 + 1.5 * plan.halo / plan.grid.side) / (1 + 1.5 * plan.halo / side)) ** 2
    busy = np.mean([(window != window[:, :1, :1]).any() for window in sample(request.images["input"])])
    total = seconds * overhead * busy * header.planes * header.box.area / box.area
    return float(total / workers + START_SECONDS * (len(plan.grid) > 1))


def _sheet(rows: list[dict[str, np.ndarray]]) -> bytes:
    height, width = next(iter(rows[0].values())).shape[:2]
    across, down = max(width, WIDEST_CAPTION) + GAP, height + CAPTION + GAP
    sheet, file = (
        Image.new("RGB", (len(rows[0]) * across + GAP, len(rows) * down + GAP), "white"),
        io.BytesIO(),
    )
    for row, panels in enumerate(rows):
        for column, (caption, pixels) in enumerate(panels.items()):
            ImageDraw.Draw(sheet).text(
                (GAP + column * across, GAP + row * down), caption, "black", font_size=13
            )
            sheet.paste(Image.fromarray(pixels), (GAP + column * across, GAP + row * down + CAPTION))
    sheet.save(file, "PNG")
    return file.getvalue()
