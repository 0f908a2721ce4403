"""One self-contained page about a finished job."""

import base64
from html import escape

import imagecodecs
import numpy as np

from nltile import pages
from nltile.engine.view import cell_means, layout_in_words
from nltile.errors import InputError
from nltile.images.image import Image
from nltile.images.opening import Source
from nltile.job.job_files import to_toml
from nltile.job.tasks import InpaintJob
from nltile.noise.channels import spans
from nltile.report import filled, pictures
from nltile.report.crops import SIDE, block_shape, informative_crops
from nltile.report.removed import structure_in_words
from nltile.report.seams import seams_in_words
from nltile.run.request import Request
from nltile.solve.survey import Survey
from nltile.state.fingerprint import fingerprint
from nltile.state.manifest import Manifest
from nltile.state.workspace import Workspace
from nltile.tasks.denoise import Denoise
from nltile.tasks.inpaint import TEXTURE
from nltile.tasks.table import TASKS
from nltile.tiling.grid import Grid

CROPS = 4
BLOCKS = 2  # crops of a volume, each with two views
SLIDERS = """<style>
figure { margin: 0 0 1em } .pair { position: relative; display: inline-block; line-height: 0 }
.before { position: absolute; left: 0; clip-path: inset(0 calc(100% - var(--at, 50%)) 0 0) }
.outline { position: absolute; left: 0; top: 0 } .pair img { max-width: 100% }
body:has(#outlines:not(:checked)) .outline { display: none }
input[type=range] { display: block; width: 256px; margin: .3em 0 } .crops { gap: 0 1.5em }
</style><script>
addEventListener("input", ({target}) => target.parentNode.style.setProperty("--at", target.value + "%"));
</script>"""


def render(workspace: Workspace) -> str:
    manifest = workspace.existing()
    if workspace.state().name != "done":
        raise InputError(f"{workspace.out} is not finished; 'nltile resume' finishes it.")
    result = Source(str(workspace.out)).open()
    survey = Survey.from_json(manifest.survey)
    ledgers = workspace.round_ledgers(manifest)
    request = _reopened(manifest)
    facts = {
        "Task": f"{manifest.job.task} with {manifest.job.model}, {manifest.job.preset}",
        "Result": manifest.header,
        TASKS[manifest.job.task].subject.title(): survey
        if request is None
        else request.task.noise_in_words(survey),
        "Tiles": f"{len(manifest.grid):,} of {manifest.grid.tile_size}; rounds: {manifest.rounds}",
        "Workers' time": f"{sum(ledger.seconds.sum() for ledger in ledgers):,.1f} s",
        "Seams": seams_in_words(result, manifest.grid),
    }
    if request and (planes := request.task.planes_in_words(survey)):
        facts["Planes"] = planes
    if request and isinstance(request.task, Denoise) and manifest.job.noise != "impulse":
        origin = request.region or result.header.box
        facts["What was removed"] = structure_in_words(
            request.task.image, result, origin, survey.noise.curves
        )
    charts = (
        _noise_curve(survey)
        + _noise_spectrum(survey)
        + pages.convergence([ledger.change for ledger in ledgers])
    )
    if set(manifest.round_tiles) == {
        len(manifest.grid)
    }:  # a region's rounds have other tiles than its output
        charts += _times(manifest.grid, np.sum([ledger.seconds for ledger in ledgers], axis=0))
    job = pages.section(
        "The job",
        f"<pre>{escape(to_toml(manifest.job))}</pre>",
        "To repeat it, save this as job.toml with another out, then: nltile run job.toml",
    )
    top = f"<h1>{escape(workspace.out.name)}</h1>{pages.table(facts)}"
    if isinstance(manifest.job, InpaintJob):
        top += _filled(request, survey, result)
    body = f'{top}{_crops(request, survey, result, manifest)}<div class="row">{charts}</div>{job}'
    return pages.page(f"nltile: {workspace.out.name}", body, SLIDERS)


def _reopened(manifest: Manifest) -> Request | None:
    """The job with its inputs, if they are still those that it read."""
    try:
        request = Request.open(manifest.job)
        same = all(
            fingerprint(image, manifest.inputs[name])["content"] == manifest.inputs[name]["content"]
            for name, image in request.images.items()
        )
    except InputError:
        return None
    return request if same else None


def _filled(request: Request | None, survey: Survey, result: Image) -> str:
    how = "texture copied from around them" if TEXTURE in survey.learnt else "a smooth blend of their rims"
    content = f"<p>What was filled is <b>invented</b>, not measured. Wide holes, if any, hold {how}.</p>"
    if request is None:
        return pages.section("What was filled", content, "It cannot be outlined without the job's inputs.")
    content += '<p><label><input type="checkbox" id="outlines" checked> Outline it in magenta</label></p>'
    header = result.header
    plane = informative_crops(result, header, 1, request.task)[0].front if header.planes > 1 else 0
    small = filled.small_map(request.task, result, request.region or header.box, plane)
    if small is None:
        return pages.section("What was filled", content, "Only the crops are outlined: the result is large.")
    content += f'<span class="pair">{_picture(small[0], "whole")}{_picture(small[1], "outline")}</span>'
    return pages.section(
        "What was filled", content, f"All of {pictures.place(header, header.box.at(plane))}."
    )


def _crops(request: Request | None, survey: Survey, result: Image, manifest: Manifest) -> str:
    header = result.header
    figures = []
    name = None
    origin = request.region if request and request.region else header.box
    count, shape = (
        (BLOCKS, block_shape(manifest.header, SIDE)) if manifest.depth > 1 else (CROPS, (1, SIDE, SIDE))
    )
    for box in informative_crops(result, header, count, request.task if request else None, shape):
        after = result.read(box)
        whole = box.placed_at(origin.start)
        limits = pictures.display_range(after, header)
        before = request and pictures.before(request.task, survey, whole)
        for view in pictures.views(request.task.header if request else manifest.header, whole, after):
            caption = view.caption
            content = _picture(pictures.shown(view.of(after, whole), header, limits))
            if before:
                name, pixels = before[0], view.of(before[1], whole)
                residual, reach = pictures.removed(pixels, view.of(after, whole), header)
                own_limits, gain = pictures.brightened(before[1], header, limits)
                cover = _picture(pictures.shown(pixels, header, own_limits), "before")
                if request and (line := filled.outline_in(request.task, view)) is not None:
                    cover += _picture(line, "outline")
                content = f'<span class="pair">{content}{cover}</span> {_picture(residual, "residual")}'
                content += '<input type="range" aria-label="Before and after">'
                caption += f"; {name}{gain}" * bool(gain) + f"; residual {reach}"
            figures.append(f"<figure>{content}<figcaption>{escape(caption)}</figcaption></figure>")
    note = (
        f"At full resolution: {name} left of the slider, result right of it, then their difference."
        if name
        else "Only the result is shown: the input is not at hand, has changed, or is of another kind."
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


def _noise_spectrum(survey: Survey) -> str:
    noise = survey.noise
    frequencies = np.linspace(0, 0.5, 33)
    lines = []
    for family, part in spans(noise.families):
        sigma = np.mean([noise.sigmas[channel] for channel in family.channels])
        for spectrum in noise.spectra[part]:
            density = spectrum.density(frequencies, frequencies)
            lines.append((sigma * spectrum.sigma * np.sqrt((density[0] + density[:, 0]) / 2)).tolist())
    if not lines:
        return ""
    return pages.section(
        "Noise spectrum",
        pages.chart(frequencies.tolist(), lines, "cycles per pixel", "σ of white noise as strong"),
        "A line for each colour component, the first in blue; the mean of y and x. White noise is level.",
    )


def _times(grid: Grid, seconds: np.ndarray) -> str:
    cells = cell_means(grid, seconds)
    slowest = float(np.nanmax(cells))
    lightness = 95 - 60 * cells / (slowest or 1)
    colours = [
        [f"hsl(221 83% {value:.0f}%)" if value == value else "none" for value in row] for row in lightness
    ]
    return pages.section(
        "Time per tile",
        pages.tile_map(colours),
        f"White is no time, and darkest {slowest:.2g} s. {layout_in_words(grid)}".strip(),
    )
