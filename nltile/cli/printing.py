"""Results on standard output, for people or as JSON."""

import json
from typing import Any

from nltile.driver import Summary
from nltile.progress import in_bytes
from nltile.recipes.request import Request


def print_plan(request: Request, summary: Summary, as_json: bool) -> None:
    job, plan = request.job, summary.plan
    facts = _facts(request, summary)
    planes, rows, columns = plan.grid.shape
    layout = f"{rows} × {columns}" + f" in {planes} planes" * (planes > 1)
    lines = {
        "input": f"{job.source}: {request.images['input'].header}",
        "output": f"{job.out}: {in_bytes(request.header.nbytes)} before compression",
        "noise": f"{summary.survey}{' (estimated)' if job.sigma is None else ''}",
        "model": f"{job.model}, {job.preset}",
        "tiles": f"{len(plan.grid):,} of {plan.grid.side} px ({layout})",
        "halo": f"{plan.halo} px" + f", and a feather of {plan.feather} px" * (plan.feather > 0),
        "rounds": plan.rounds,
        "memory": f"{in_bytes(plan.worker_bytes)} per worker",
        "scratch": in_bytes(facts["scratch_bytes"]),
    }
    print(json.dumps(facts) if as_json else "\n".join(f"{name:<8} {text}" for name, text in lines.items()))


def print_result(request: Request, summary: Summary, as_json: bool) -> None:
    if as_json:
        extra = {"state": "done", "tasks_run": summary.tasks_run, "seconds": round(summary.seconds, 2)}
        print(json.dumps(_facts(request, summary) | extra))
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
        "tile": plan.grid.side,
        "tiles": len(plan.grid),
        "halo": plan.halo,
        "rounds": plan.rounds,
        "worker_bytes": plan.worker_bytes,
        "scratch_bytes": plan.scratch_bytes + request.copied_bytes(),
    }
