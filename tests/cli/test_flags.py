"""Help, and flags."""

import subprocess
import sys

import nltile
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
