"""What the command line refuses, and how."""

import json
import os
import socket
import threading
from pathlib import Path

import pytest
import zarr
from PIL import Image

import nltile
from nltile.launch import workers
from nltile.state.workspace import Workspace
from tests.helpers import as_bytes, assert_refused, cli, files, grey, noisy, on, save_zarr, spawn


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_zarr("in.zarr", as_bytes(noisy(grey(60, 70))))
    Image.fromarray(as_bytes(grey(60, 70))).save("in.png")
    save_zarr("float.zarr", grey(60, 70))
    zarr.create_array("huge.zarr", shape=(10**6, 10**6), chunks=(1024, 1024), dtype="uint8")
    Path("notes.txt").write_text("notes")
    Path("papers.zarr").mkdir()
    Path("papers.zarr/thesis.txt").write_text("thesis")
    Path("link.zarr").symlink_to("in.zarr")
    save_zarr("holder.zarr/0", as_bytes(grey(9, 9)))
    Path("taken.zarr.nltile").mkdir()
    Path("taken.zarr.nltile/mine.txt").write_text("mine")
    return tmp_path


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("denoise in.zarr", "Missing argument"),
        ("upscale in.zarr out.zarr", "Missing option '--factor'"),
        ("status", "Missing argument"),
        ("denoise in.zarr out.zarr --sigam 3", "No such option"),
        ("denoise nothing.tif out.zarr", "does not exist"),
        ("denoise in.zar out.zarr", "does not exist"),
        ("denoise in.zarr/c out.zarr", "not a Zarr"),
        ("denoise notes.txt out.zarr", "not a Zarr"),
        ("denoise in.zarr out.zarr --sigma -1", "sigma must be at least 0"),
        ("denoise in.zarr out.zarr --sigma much", "--sigma"),
        ("denoise in.zarr out.zarr --workers 0", "--workers"),
        ("denoise in.zarr out.zarr --set patch", "NAME=NUMBER"),
        ("denoise in.zarr out.zarr --scheduler nothing.json", "scheduler"),
        ("denoise huge.zarr out.zarr --tile 500000", "smaller --tile"),
        ("denoise in.zarr out.gif", "must end in"),
        ("denoise float.zarr out.png", "PNG holds"),
        ("denoise in.zarr notes.txt/out.zarr", "not a folder"),
        ("denoise in.zarr /proc/out.zarr", "Cannot write"),
        ("denoise in.zarr in.zarr --overwrite", "is the input"),
        ("denoise in.png ./in.png --overwrite", "is the input"),
        ("denoise link.zarr in.zarr/ --overwrite", "is the input"),
        ("denoise in.zarr in.zarr/out.zarr", "inside the input"),
        ("denoise holder.zarr/0 holder.zarr --overwrite", "would replace the input"),
        ("denoise in.zarr float.zarr", "already exists"),
        ("denoise in.zarr in.png", "already exists"),
        ("denoise in.zarr papers.zarr --overwrite", "not just an image"),
        ("denoise in.zarr taken.zarr --overwrite", "holds other files"),
        ("status out.zarr", "no nltile job"),
        ("resume in.zarr", "no nltile job"),
        ("verify in.png", "no nltile job"),
    ],
)
def test_bad_input_gets_one_sentence_and_changes_nothing(command, words, here):
    before = files(here), sorted(here.rglob("*"))
    assert_refused(cli(*command.split()), words)
    assert (files(here), sorted(here.rglob("*"))) == before


def test_overwrite_waits_for_the_cluster(here, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.3)
    before = files(here)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        assert_refused(
            cli("denoise", "in.zarr", "float.zarr", "--overwrite", "--scheduler", address), "Cannot reach"
        )
    assert files(here) == before


def test_overwrite_replaces_an_image(here, client):
    Path("scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    ran = cli("denoise", "in.zarr", "float.zarr", "--overwrite", "--scheduler", "scheduler.json")
    assert ran.code == 0 and "Mpx/s" in ran.err and "left" in ran.err
    assert files("float.zarr") == files(nltile.denoise("in.zarr", out="fresh.zarr"))
    Path("float.zarr/notes.txt").write_text("mine")
    assert_refused(cli("denoise", "in.zarr", "float.zarr", "--overwrite"), "not just an image")


def test_a_clusters_own_memory_limit_counts(here, client):
    assert_refused(
        cli("denoise", "huge.zarr", "out.zarr", "--sigma", 1, "--tile", 9000, *on(client)), "has 2 GB"
    )
    assert not list(here.glob("out*"))


def test_a_second_driver_is_refused(here):
    with Workspace(here / "out.zarr").claimed(threading.Event()):
        assert_refused(cli("denoise", "in.zarr", "out.zarr"), "already writing")


def test_dry_run_of_a_terapixel(here):
    command = ["denoise", "huge.zarr", "out.zarr", "--dry-run", "--model", "nltv", "--sigma", 5]
    assert {"tiles", "halo", "rounds", "memory", "scratch"} <= {
        line.split()[0] for line in cli(*command).out.splitlines()
    }
    plan = cli(*command, "--json").json()
    assert plan["tiles"] == (-(-(10**6) // plan["tile"])) ** 2 and plan["rounds"] == 2
    assert plan["worker_bytes"] < 1.5e9 and 8e12 < plan["scratch_bytes"] < 9e12
    assert not list(here.glob("out*"))


@pytest.mark.lengthy
def test_a_terminal_that_knows_only_ascii(here):
    process = spawn("info", "in.png", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "60 ? 70" in process.communicate()[0] and process.returncode == 0
