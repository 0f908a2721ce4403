"""The public names' examples, and the reference page that is made of their docstrings."""

import doctest
import runpy
from pathlib import Path

import numpy as np
import pytest

import nltile

REFERENCE = runpy.run_path(str(Path(__file__).parents[1] / "docs/make_reference.py"))


@pytest.mark.parametrize("name", [name for name in REFERENCE["public"]() if name != "nltile.RunError"])
def test_examples(name):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    member = REFERENCE["public"]()[name]
    for test in doctest.DocTestFinder().find(member, name, globs={"np": np, "nltile": nltile}):
        runner.run(test)
    assert runner.tries and not runner.failures


def test_the_reference_is_up_to_date():
    assert REFERENCE["PAGE"].read_text(encoding="utf-8") == REFERENCE["page"](), "run docs/make_reference.py"
