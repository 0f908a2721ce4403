"""Help, and flags."""

import subprocess
import sys

import pytest
import typer

import nltile
from nltile.cli.main import app
from tests.helpers import cli
from tests.released import record


def test_every_command_has_help():
    for command in record.commands():
        ran = cli(*command.split()[1:], "--help")
        assert ran.code == 0 and ran.out.startswith(f"Usage: {command}")
    assert "Commands:" in "".join(cli()[1:]) and cli("--version").out == f"nltile {nltile.__version__}\n"


def test_help_loads_no_heavy_library():
    script = "import sys, nltile.cli.main as m; m.run(['--help']); print({'numpy', 'dask'} & {*sys.modules})"
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "denoise" in shown and shown.endswith("set()\n")


@pytest.mark.parametrize("path", [path for path in record.commands() if path != "nltile cluster"])
def test_help_ends_with_an_example_that_parses(path):
    words = cli(*path.split()[1:], "--help").out.strip().splitlines()[-1].split()
    assert " ".join(words).startswith(path)
    command = typer.main.get_command(app)
    while subcommands := vars(command).get("commands"):
        words.pop(0)
        command = subcommands[words[0]]
    assert not command.make_context(words[0], words[1:]).args


def test_flags_come_in_groups_with_the_common_ones_first():
    text = cli("deblur", "--help").out
    order = ["--psf", "Common options:", "--sigma", "--preview", "The model:", "rnltv", "Workers:", "--debug"]
    places = [text.index(word) for word in order]
    assert places == sorted(places)
    text = cli("degrade", "--help").out
    assert text.index("--psf") < text.index("--photons") < text.index("--sigma") < text.index("--impulses")
    assert "--model" not in cli("convert", "--help").out and "--noise " not in cli("upscale", "--help").out


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("nltile deb", ["deblur"]),
        ("nltile denoise a b --pres", ["--preset"]),
        ("nltile denoise a b --preset b", ["balanced", "best"]),
        ("nltile denoise a b --model nlt", ["nltv", "nltv-aniso"]),
    ],
)
def test_the_shell_completes(typed, offered, monkeypatch):
    monkeypatch.setenv("_NLTILE_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", typed)
    monkeypatch.setenv("COMP_CWORD", str(typed.count(" ")))
    assert cli().out.split() == offered
