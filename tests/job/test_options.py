"""An option that is declared once is seen everywhere."""

import inspect
import subprocess
import sys
import tomllib
import typing

import numpy as np
import pytest
import typer

import nltile
from nltile.cli.flags import add_command
from nltile.cli.restoring import task_command
from nltile.job.common import Job
from nltile.job.job_files import read_job_file, to_toml
from nltile.job.keywords import takes
from nltile.job.options import option
from nltile.job.tasks import JOBS, DenoiseJob


@pytest.fixture
def kind(monkeypatch):
    monkeypatch.setitem(Job.kinds, "denoise", DenoiseJob)  # and so put it back afterwards

    class WiderJob(DenoiseJob):
        task = "denoise"
        spare_rows: int = option("Rows to spare.", default=2, lowest=1, highest=9)

    return WiderJob


def test_as_a_keyword(kind):
    @takes(kind)
    def function(job: Job) -> int:
        return job.spare_rows

    assert (function("in"), function("in", spare_rows=3.0), function("in", spare_rows=None)) == (2, 3, 2)
    assert function("in", spare_rows=np.array(4)) == 4
    assert str(inspect.signature(function).parameters["spare_rows"]) == "spare_rows: int = 2"
    assert "spare_rows : int, default 2\n    Rows to spare." in function.__doc__
    for wrong, words in ((0, "at least 1"), (10, "from 1 to 9"), (2.5, "whole"), ("3", "number")):
        with pytest.raises(nltile.InputError, match=f"spare_rows must be .*{words}"):
            function("in", spare_rows=wrong)
    with pytest.raises(TypeError, match=r"^got an unexpected keyword argument 'spare_row'"):
        function("in", spare_row=3)


def test_text_that_says_no_does_not_count_as_yes():
    assert DenoiseJob("in", overwrite="1").overwrite is DenoiseJob("in", overwrite=np.True_).overwrite is True
    with pytest.raises(nltile.InputError, match="overwrite must be true or false"):
        DenoiseJob("in", overwrite="False")
    with pytest.raises(nltile.InputError, match="psf must be given"):
        nltile.deblur(np.eye(9), None)


def test_what_the_release_took_for_a_default_still_is_one():
    assert DenoiseJob("in", fidelity="").fidelity is None and JOBS["upscale"]("in", None).factor == 2


def test_as_a_flag(kind, monkeypatch):
    jobs = []
    monkeypatch.setattr("nltile.cli.starting.start", lambda job, *_, **__: jobs.append(job))
    app = typer.Typer()
    add_command(app, task_command(kind), "denoise", "")
    app(["in", "out.zarr", "--spare-rows", "4", "--set", "patch=5", "--set", "h=.5"], standalone_mode=False)
    assert (jobs[0].spare_rows, jobs[0].parameters) == (4, {"patch": 5, "h": 0.5})


def test_as_a_key_of_job_files(kind, tmp_path):
    text = to_toml(kind(str(tmp_path / "in"), out=tmp_path / "out.zarr", spare_rows=5))
    assert tomllib.loads(text)["spare_rows"] == 5
    (tmp_path / "job.toml").write_text(text)
    found, [options] = read_job_file(tmp_path / "job.toml")
    assert found.of(options).spare_rows == 5


def test_job_files_can_still_set_what_a_command_does_not_offer(tmp_path):
    (tmp_path / "job.toml").write_text('task = "upscale"\ninput = "a"\nout = "b"\nnoise = "poisson"')
    found, [options] = read_job_file(tmp_path / "job.toml")
    assert (found.of(options).noise, found.of(options).factor) == ("poisson", 2)


@pytest.mark.parametrize("name", sorted(JOBS.keys() & set(nltile.__all__)))
def test_public_functions_have_every_hint(name):
    function = getattr(nltile, name)
    assert typing.get_type_hints(function).keys() == {*inspect.signature(function).parameters, "return"}


@pytest.mark.lengthy
def test_a_type_checker_sees_the_keywords(tmp_path):
    calls = [
        'deblur(0, "box:3", sigma=1, noise="auto")',
        'denoise(0, sigma="1")',
        "denoise(0, sgima=1)",
        "deblur(0)",
    ]
    (tmp_path / "user.py").write_text("\n".join(["import nltile", *(f"nltile.{call}" for call in calls)]))
    command = [sys.executable, "-m", "mypy", tmp_path / "user.py"]
    lines = subprocess.run(command, capture_output=True, text=True, check=False).stdout.splitlines()
    assert [line.split(":")[1] for line in lines if ": error:" in line] == ["3", "4", "5"]
