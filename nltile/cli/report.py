"""One self-contained page about a finished job."""

import base64
from html import escape

import imagecodecs
import numpy as np

from nltile import pages
from nltile.box import Box
from nltile.cli import pictures
from nltile.engine.grid import Grid
from nltile.engine.job_file import to_toml
from nltile.engine.view import cell_means
from nltile.engine.workspace import Manifest, Workspace
from nltile.errors import InputError
from nltile.images.image import Image
from nltile.images.opening import Source
from nltile.recipes.request import Request
from nltile.recipes.survey import Survey, measurable

CROPS = 4
SEAM_TILES = 24
SEAM_REACH = 17  # a border is measured against the lines 16 px away, which share its place in a JPEG's blocks
SLIDERS = """<style>
figure { margin: 0 0 1em } .pair { position: relative; display: inline-block; line-height: 0 }
.before { position: absolute; left: 0; clip-path: inset(0 calc(100% - var(--at, 50%)) 0 0) }
input { display: block; width: 256px; margin: .3em 0 } .crops { gap: 0 1.5em }
</style><script>
addEventListener("input", ({target}) => target.parentNode.style.setProperty("--at", target.value + "%"));
</script>"""


def render(workspace: Workspace) -> str:
    manifest = workspace.existing()
    if workspace.state().name != "done":
        raise InputError(f"{workspace.out} is not finished; 'nltile resume' finishes it.")
    result, survey, ledgers = (
        Source(str(workspace.out)).open(),
        Survey.from_json(manifest.survey),
        workspace.round_ledgers(manifest),
    )
    seconds = np.sum([ledger.seconds for ledger in ledgers], axis=0)
    seam = seam_ratio(result, manifest.grid)
    facts = {
        "Task": f"{manifest.job.task} with {manifest.job.model}, {manifest.job.preset}",
        "Result": manifest.header,
        "Noise": survey,
        "Tiles": f"{len(manifest.grid):,} of {manifest.tile} px; rounds: {manifest.rounds}",
        "Workers' time": f"{seconds.sum():,.1f} s",
        "Seams": "none to measure"
        if seam is None
        else f"{seam:.2f}: the step across tile borders over the step beside them; 1 means no seam",
    }
    charts = (
        _noise_curve(survey)
        + pages.convergence([ledger.change for ledger in ledgers])
        + _times(manifest.grid, seconds)
    )
    job = pages.section(
        "The job",
        f"<pre>{escape(to_toml(manifest.job))}</pre>",
        "Save it as job.toml; nltile run job.toml repeats it.",
    )
    top = f"<h1>{escape(workspace.out.name)}</h1>{pages.table(facts)}"
    body = f'{top}{_crops(manifest, result)}<div class="row">{charts}</div>{job}'
    return pages.page(f"nltile: {workspace.out.name}", body, SLIDERS)


def seam_ratio(result: Image, grid: Grid) -> float | None:
    """On a sample of borders, the mean step between the two lines that meet, over that between nearby
    lines.
    """
    steps = []
    for tile in (grid[int(n)] for n in np.unique(np.linspace(0, len(grid) - 1, SEAM_TILES).round())):
        top, left = tile.core.top, tile.core.left
        across = Box(top - SEAM_REACH, left, top + SEAM_REACH, min(left + 512, tile.core.right))
        down = Box(top, left - SEAM_REACH, min(top + 512, tile.core.bottom), left + SEAM_REACH)
        for axis, box in ((1, across), (2, down)):
            if box & grid.image == box:
                lines = np.nan_to_num(
                    np.abs(np.diff(measurable(result.read(tile.plane, box), result.header), axis=axis))
                )
                steps.append(lines.sum(axis=(0, 3 - axis)))
    total = np.sum(steps, axis=0) if steps else np.zeros(1)
    return float(total[SEAM_REACH - 1] / total[[0, -1]].mean()) if total[[0, -1]].any() else None


def _crops(manifest: Manifest, result: Image) -> str:
    header, figures = result.header, []
    try:
        request = Request.open(manifest.job, {})
        source = request.images["input"] if request.task.input_is_image else None
    except InputError:
        source = None
    for plane, box in pictures.informative_crops(result, header.box, CROPS):
        after = result.read(plane, box)
        limits, caption = (
            pictures.display_range(after, header),
            f"{box}" + f" of plane {plane}" * (header.planes > 1),
        )
        content = _picture(pictures.shown(after, header, limits))
        if source is not None:
            whole = request.task.header
            place = box.moved(request.region.top, request.region.left) if request.region else box
            before = pictures.matching_input(source, whole, plane, place)
            cover = _picture(pictures.shown(before, source.header, limits), "before")
            residual = pictures.removed(np.broadcast_to(before, after.shape), after, header)
            content = f'<span class="pair">{content}{cover}</span>'
            content += f' {_picture(residual, "residual")}<input type="range" aria-label="Before and after">'
        figures.append(f"<figure>{content}<figcaption>{escape(caption)}</figcaption></figure>")
    note = (
        "The input is not at hand, or is not an image."
        if source is None
        else "At full resolution: input left of the slider, result right of it, then the residual, stretched."
    )
    return pages.section("Before and after", f'<div class="row crops">{"".join(figures)}</div>', note)


def _picture(pixels: np.ndarray, role: str = "after") -> str:
    data = base64.b64encode(imagecodecs.png_encode(pixels)).decode()
    return f'<img class="{role}" alt="{role}" src="data:image/png;base64,{data}">'


def _noise_curve(survey: Survey) -> str:
    brightness = np.linspace(survey.low, survey.high, 40)
    curves = [curve.deviation(brightness).tolist() for curve in survey.noise.curves]
    colours = ("#dc2626", "#16a34a", "#2563eb") if len(curves) == 3 else pages.LINES
    return pages.section(
        "Noise curve",
        pages.chart(brightness.tolist(), curves, "brightness", "σ", colours),
        "A line for each channel.",
    )


def _times(grid: Grid, seconds: np.ndarray) -> str:
    cells = cell_means(grid, seconds)
    slowest = float(np.nanmax(cells))
    colours = [
        [
            f"hsl(221 83% {95 - 60 * value / (slowest or 1):.0f}%)" if value == value else "none"
            for value in row
        ]
        for row in cells
    ]
    return pages.section(
        "Time per tile", pages.tile_map(colours), f"White is no time, and darkest {slowest:.2g} s."
    )
