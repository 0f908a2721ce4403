"""Tracebacks reach the job's log."""

import traceback
from pathlib import Path

import pytest

import nltile
from tests.helpers import as_bytes, cli, grey, meddling, noisy, on, save_zarr


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_zarr("in.zarr", as_bytes(noisy(grey(60, 70))))


def test_the_log_keeps_the_traceback(broken):
    for _ in range(2):
        ran = cli("denoise", "in.zarr", "out.zarr")
    assert ran.code == 1 and "no luck" in ran.err and "Traceback" not in ran.err
    assert "out.zarr.nltile/job.log" in ran.err
    assert Path("out.zarr.nltile/job.log").read_text().count("in a_faulty_model") == 2


def test_the_log_on_s3(broken, bucket):
    for _ in range(2):
        assert cli("denoise", "in.zarr", "s3://scans/out.zarr").code == 1
    assert bucket.cat_file("scans/out.zarr.nltile/job.log").count(b"in a_faulty_model") == 2


def test_a_workers_traceback_reaches_the_log(client):
    with meddling("restore", lambda: Path("out.zarr/0/c/7").write_text("in the way")):
        assert cli("convert", "in.zarr", "out.zarr", "--tile", 8, *on(client)).code == 1
    log = Path("out.zarr.nltile/job.log").read_text()
    assert "is tried again" in log and "in restore_tile" in log and "FileExistsError" in log


def test_python_sees_the_traceback_as_the_cause(broken):
    with pytest.raises(nltile.RunError) as caught:
        nltile.denoise("in.zarr")
    assert "in a_faulty_model" in "".join(traceback.format_exception(caught.value))
