"""The PSNR of each task with the default model, and of each other model with one task, pinned in psnr.json.

A model meets a task only through the step towards the data, so further pairs would test the same code twice.

After a change that is meant to move results, `python -m tests.test_quality` pins them again, and the file's
diff shows what was won and lost.
"""

import json
from pathlib import Path

import pytest

from nltile.models.registry import MODELS
from tests.helpers import in_turn, psnr
from tests.problems import TASKS, VARIANTS

PINS = Path(__file__).with_name("psnr.json")
PRESETS = ("fast", "balanced", "best")
CASES = [(task, "groups", PRESETS if task is TASKS[0] else ("balanced",), 48) for task in TASKS]
CASES += [(task, model, PRESETS, 48) for task, model in in_turn(TASKS, list(MODELS)[1:])]
# The variants are larger, so that their noise can be estimated.
CASES += [(variant, model, ("balanced",), 96) for variant in VARIANTS for model in ("groups", "nltv")]
NAMES = [f"{problem.__name__} {model}" for problem, model, *_ in CASES]


def measured(problem, model, presets, side):
    clean, restore = problem(side)
    return {preset: round(psnr(restore(model=model, preset=preset), clean), 3) for preset in presets}


@pytest.mark.parametrize(("name", "case"), list(zip(NAMES, CASES, strict=True)), ids=NAMES)
def test_psnr_is_as_pinned(name, case):
    assert measured(*case) == pytest.approx(json.loads(PINS.read_text())[name], abs=0.05)


if __name__ == "__main__":
    lines = [f' "{name}": {json.dumps(measured(*case))}' for name, case in zip(NAMES, CASES, strict=True)]
    PINS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
