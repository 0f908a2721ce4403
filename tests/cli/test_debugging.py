"""--debug, and failures without it."""

import subprocess
import sys

import pytest

from nltile.cli import files as file_commands
from tests.helpers import as_bytes, cli, grey, noisy, save_zarr
from tests.released import record


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_zarr("in.zarr", as_bytes(noisy(grey(60, 70))))


@pytest.mark.parametrize("words", ["denoise in.zarr out.zarr --debug", "--debug denoise in.zarr out.zarr"])
def test_debug_shows_the_log_and_the_traceback(words, broken):
    ran = cli(*words.split())
    assert ran.code == 1 and "in a_faulty_model" in ran.err and "DEBUG nltile" in ran.err
    assert "DEBUG" not in cli("denoise", "in.zarr", "out.zarr").err


def test_every_command_has_debug():
    commands = record.commands()
    del commands["nltile cluster"]
    assert all(["--debug"] in [flag["names"] for flag in flags] for flags in commands.values())


def test_a_fault_of_our_own_is_one_sentence_too(monkeypatch):
    monkeypatch.setattr(file_commands, "DenoiseJob", lambda *given, **options: {}["key"])
    ran = cli("info", "in.zarr")
    assert ran.code == 1 and ran.err.count("\n") == 1 and "KeyError" in ran.err and "--debug" in ran.err


@pytest.mark.lengthy
def test_other_libraries_keep_their_levels(client):
    script = """
import logging, sys, distributed, imagecodecs, tifffile
def state():
    names = ("", "distributed", "distributed.client", "imagecodecs", "tifffile", "asyncio")
    return [(logger.level, list(logger.handlers)) for logger in map(logging.getLogger, names)]
before = state()
from nltile.cli.main import run
for words in ("in.zarr a.tif", "a.tif a.png", f"a.png a.zarr --scheduler {sys.argv[1]}"):
    assert run(["convert", *words.split()]) == 0
assert state() == before, (before, state())
"""
    subprocess.run([sys.executable, "-c", script, client.scheduler.address], check=True)
