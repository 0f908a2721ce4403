"""A small picture of a stage's state, whatever the number of its tiles."""

import time
from typing import Any

import numpy as np

from nltile.progress import Pace
from nltile.tiling.grid import Grid

MOST_CELLS = 64  # along a side of the map


def job_view(
    out: str, stage: str, pace: Pace, states: list[str], changes: list[float], layout: str = ""
) -> dict[str, Any]:
    """What a driver shows to whoever watches the cluster."""
    counts = {"done": pace.done, "total": pace.total, "remaining": pace.remaining}
    times = {"time": time.time(), "rate": pace.rate, "left": pace.left}
    return {
        "out": out,
        "stage": stage,
        "map": states,
        "layout": layout,
        "changes": changes,
        **counts,
        **times,
    }


def layout_in_words(grid: Grid) -> str:
    """How to read a map of deep tiles."""
    slabs = grid.shape[0]
    if grid.depth == 1 or slabs == 1:
        return ""
    return f"The {slabs:,} slabs, each up to {grid.depth} planes deep, lie side by side in reading order."


def cell_means(grid: Grid, values: np.ndarray) -> np.ndarray:
    """A value for each tile, averaged into a map. Planes lie side by side, and slabs with gaps between."""
    planes, rows, columns = grid.shape
    across = int(np.ceil(np.sqrt(planes)))
    gap = int(grid.depth > 1 and rows * columns > 1)
    stack = np.full((planes + -planes % across, rows + gap, columns + gap), np.nan, np.float32)
    stack[:planes, :rows, :columns] = values.reshape(grid.shape)
    sheet = stack.reshape(-1, across, *stack.shape[1:]).swapaxes(1, 2).reshape(-1, across * (columns + gap))
    sheet = sheet[:-1, :-1] if gap else sheet
    step = -(-max(sheet.shape) // MOST_CELLS)
    parts = np.stack([np.nan_to_num(sheet), sheet == sheet])
    for axis in (1, 2):
        parts = np.add.reduceat(parts, np.arange(0, parts.shape[axis], step), axis)
    with np.errstate(invalid="ignore"):
        return parts[0] / parts[1]


def state_map(grid: Grid, done: np.ndarray, running: list[int]) -> list[str]:
    """A letter a cell: done, running, waiting, or a space for no tile."""
    busy = np.zeros(len(grid), bool)
    busy[running] = True
    finished = cell_means(grid, done)
    letters = np.select([np.isnan(finished), cell_means(grid, busy) > 0, finished == 1], [" ", "r", "d"], "w")
    return ["".join(row) for row in letters]
