"""Results on standard output, for people or as JSON."""

import json
import math
import shlex
from dataclasses import asdict
from datetime import timedelta
from typing import Any

from nltile.images.writer import traits
from nltile.progress import in_bytes
from nltile.run.planning import Summary
from nltile.run.request import Request
from nltile.solve.survey import Survey


def print_plan(request: Request, summary: Summary, as_json: bool) -> None:
    job = request.job
    plan = summary.plan
    facts = _facts(request, summary)
    planes, rows, columns = plan.grid.shape
    layout = f"{rows} × {columns}" + f" in {planes} {'slabs' if plan.grid.depth > 1 else 'planes'}" * (
        planes > 1
    )
    lines = {
        "input": f"{job.inputs['input']}: {request.images['input'].header}",
        "output": f"{job.out}: {in_bytes(request.header.nbytes)} before compression",
        request.task.subject: facts["noise"]
        + " (estimated)"
        * (request.task.job.sigma is None and job.noise != "impulse" and not job.noise_model),
        "model": f"{job.model}, {job.preset}" * job.restores,
        "planes": facts["planes"],
        "tiles": f"{len(plan.grid):,} of {plan.grid.tile_size} ({layout})",
        "halo": plan.recipe.halo.in_words() + f", and a feather of {plan.feather.x} px" * any(plan.feather),
        "rounds": len(plan.rounds),
        "context": f"{plan.most_tiles:,} tiles in the first round" * (plan.most_tiles > len(plan.grid)),
        "memory": f"{in_bytes(plan.worker_bytes)} per worker",
        "scratch": in_bytes(facts["scratch_bytes"]),
    }
    print(json.dumps(facts) if as_json else _table(lines))


def print_preview(request: Request, facts: dict[str, Any], as_json: bool) -> None:
    time = f"about {timedelta(seconds=math.ceil(facts['seconds']))} for it all (workers: {facts['workers']})"
    lines = {"preview": facts["preview"], request.task.subject: facts["noise"], "time": time}
    print(json.dumps(facts) if as_json else _table(lines))


def print_info(request: Request, survey: Survey, as_json: bool) -> None:
    image = request.images["input"]
    noise = request.task.noise_in_words(survey)
    header = image.header
    found = image.found
    kinds = ["RGB"] * header.rgb + ["alpha"] * header.alpha
    steps = [f"{axis} {header.scale.get(axis, 1):.6g} {unit}" for axis, unit in header.units.items()]
    optics = found.optics if any(channel.known() for channel in found.optics) else ()
    lines = {
        "file": f"{image.name} ({found.format}; series: {len(found.series) or 1}, levels: {found.levels})",
        "series": "\n         ".join(f"{n}: {name}" for n, name in enumerate(found.series))
        * (len(found.series) > 1),
        "image": f"{header}, {in_bytes(header.nbytes)}",
        "channels": ", ".join(map(repr, header.names) if header.names else kinds),
        "pixel": ", ".join(steps),
        "optics": "; ".join(map(str, optics)),
        "nodata": header.nodata,
        "carries": ", ".join(["a colour profile"] * bool(header.icc) + traits(header)),
        "labels": ", ".join(map(repr, found.labels)),
        "range": f"{survey.low:g} to {survey.high:g}, in a sample",
        "noise": noise,
    }
    facts = asdict(header) | {
        "shape": header.shape,
        "axes": header.axes,
        "series": len(found.series) or 1,
        "series_names": found.series,
        "series_read": found.chosen,
        "labels": list(found.labels),
        "levels": found.levels,
        "optics": [channel.known() for channel in optics],
        "icc": bool(header.icc),
        "sigma": survey.sigma,
        "noise": noise,
        "noise_model": survey.noise.to_json(),
    }
    print(json.dumps(facts) if as_json else _table(lines))


def _table(lines: dict[str, Any]) -> str:
    return "\n".join(f"{name:<8} {text}" for name, text in lines.items() if text)


def print_result(request: Request, summary: Summary, as_json: bool) -> None:
    if as_json:
        extra = {
            "state": "running" if summary.detached else "done",
            "tasks_run": summary.tasks_run,
            "seconds": round(summary.seconds, 2),
        }
        print(json.dumps(_facts(request, summary) | extra | request.task.notes))
        return
    for name, text in request.task.notes.items():
        print(f"{name}: {text}")
    if summary.detached:
        print(f"Started {summary.detached}.")
        print(f"Follow it with: nltile status --watch {shlex.quote(str(request.job.out))}")
    elif summary.seconds:
        print(f"Wrote {request.job.out} in {summary.seconds:.1f} s.")
    else:
        print(f"{request.job.out} is already finished and intact.")


def _facts(request: Request, summary: Summary) -> dict[str, Any]:
    plan = summary.plan
    return {
        "out": request.job.out,
        "shape": request.header.shape,
        "axes": request.header.axes,
        "dtype": request.header.dtype,
        "model": request.job.model,
        "sigma": summary.survey.sigma,
        "noise": request.task.noise_in_words(summary.survey),
        "planes": request.task.planes_in_words(summary.survey),
        "tile": plan.grid.side,
        "depth": plan.grid.depth,
        "tiles": len(plan.grid),
        "halo": max(plan.recipe.halo),
        "halos": plan.recipe.halo,
        "rounds": len(plan.rounds),
        "worker_bytes": plan.worker_bytes,
        "scratch_bytes": plan.scratch_bytes + request.copied_bytes(),
    }
