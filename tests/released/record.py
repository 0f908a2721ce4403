"""Record what a release offers and stores. Run it with that release first on the path:

    PYTHONPATH=CHECKOUT python tests/released/record.py FOLDER

What it wrote for a release is never changed. In the stores, /scans stands for the folder that holds them.
"""

import contextlib
import inspect
import json
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
import typer
import zarr
from PIL import Image
from skimage import data

import nltile
from nltile.cli.main import app
from nltile.models.registry import MODELS

RELEASES = ("3144789", "c0bcf76")
KILLED = """
import os, sys
from nltile.cli.main import run
from nltile.state.ledger import Ledger
from nltile.launch import workers
stage, count, add = sys.argv[1], int(sys.argv[2]), Ledger.add
def dying(ledger, record):
    if ledger.name == stage and ledger.recorded.sum() >= count:
        os.kill(os.getpid(), 9)
    add(ledger, record)
Ledger.add, workers.cores, workers.Launched.start = dying, lambda: 1, workers.ThisProcess.start
run(sys.argv[3:])
"""
JOBS = {
    "finished.zarr": "never 0 denoise in.zarr finished.zarr --tile 32",
    "finished-0.4.zarr": "never 0 denoise in.zarr finished-0.4.zarr --tile 32 --ome-version 0.4",
    "finished.tif": "never 0 deblur in.zarr finished.tif --psf gaussian:1 --tile 32",
    "one-round.zarr": "restore 3 denoise in.zarr one-round.zarr --tile 32",
    "rounds.zarr": "round-3 2 denoise in.zarr rounds.zarr --tile 32 --model nltv --set rounds=3",
    "staged.png": "restore 3 inpaint in.png staged.png --tile 32 --mask mask.png",
    "compressed.tif": "export 0 denoise in.zarr compressed.tif --tile 32",
    "stack.zarr": "restore 2 denoise stack.tif stack.zarr --tile 32 --planes together",
}


def parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name} | ({} if p.default is p.empty else {"default": p.default})
        for p in inspect.signature(function).parameters.values()
    ]


def callables():
    """The public functions, classes and methods."""
    found = {}
    for module in (nltile, nltile.graph):
        for name in module.__all__:
            member, path = getattr(module, name), f"{module.__name__}.{name}"
            plain = not callable(member) or (inspect.isclass(member) and issubclass(member, Exception))
            found[path] = None if plain else parameters(member)
            for part in dir(member) if inspect.isclass(member) and not plain else ():
                if not part.startswith("_"):
                    method = getattr(member, part)
                    found[f"{path}.{part}"] = parameters(method) if inspect.isfunction(method) else None
    return found


def commands(command=None, path="nltile"):
    """Each command's arguments and flags, in order."""
    command = command or typer.main.get_command(app)
    found = {
        path: [
            {
                "names": p.opts + p.secondary_opts if p.param_type_name == "option" else [],
                "required": p.required,
                "switch": getattr(p, "is_flag", False),
                "default": None if p.default is None else str(p.default),
            }
            for p in command.params
        ]
    }
    for name, member in getattr(command, "commands", {}).items():
        found |= commands(member, f"{path} {name}")
    return found


def models():
    return {
        name: [p["name"] for p in parameters(kind) if p["name"] != "learnt"] for name, kind in MODELS.items()
    }


def write_stores():
    image = data.camera()[60:124, 200:296] + np.random.default_rng(0).normal(0, 15, (64, 96))
    image = np.rint(image).clip(0, 255).astype(np.uint8)
    zarr.create_array("in.zarr", data=image, chunks=(64, 48))
    Image.fromarray(image).save("in.png")
    Image.fromarray(np.add(*np.indices(image.shape)) % 23 == 0).save("mask.png")
    stack = data.camera()[60:108, 200:248] + np.random.default_rng(0).normal(0, 15, (9, 48, 48))
    stack = np.rint((stack[1:] + stack[:-1]) / 2).clip(0, 255).astype(np.uint8)  # neighbours share noise
    tifffile.imwrite("stack.tif", stack, metadata={"axes": "ZYX"})
    for words in JOBS.values():
        subprocess.run([sys.executable, "-c", KILLED, *words.split()], check=False)
    command = [sys.executable, "-m", "nltile"]
    subprocess.run([*command, "info", "in.zarr", "--noise-out", "noise.json"], check=True)
    subprocess.run([*command, "info", "stack.tif", "--noise-out", "stack-noise.json"], check=True)
    subprocess.run([*command, "cluster", "up", "--workers", "1"], check=True)
    shutil.copy("nltile-scheduler.json", "scheduler.json")
    subprocess.run([*command, "cluster", "down"], check=True)
    shutil.copy(Path(nltile.__file__).parents[1] / "cluster/slurm.toml", ".")


def main(folder):
    with tempfile.TemporaryDirectory() as work:
        with contextlib.chdir(work):
            write_stores()
        for path in [*Path(work).glob("*.nltile/*.*"), Path(work, "scheduler.json")]:
            text = path.read_text().replace(work, "/scans")
            path.write_text(text.replace(f'"{socket.gethostname()}"', '"elsewhere"'))
        shutil.copytree(work, folder / "stores")
    for name, content in {"callables": callables(), "commands": commands(), "models": models()}.items():
        lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
