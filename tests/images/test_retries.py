"""A store that goes away is named, tried for a stated time, and never keeps a job from stopping."""

import errno
import signal
import socket
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from werkzeug.wrappers import Response

import nltile
from nltile.images import retries, storage
from nltile.images.locations import place
from nltile.state import lease
from tests.helpers import (
    as_bytes,
    cli,
    convert,
    grey,
    level,
    meddling,
    noisy,
    on,
    save_zarr,
    spawn,
    wait_until,
)
from tests.servers import s3_error

pytestmark = pytest.mark.usefixtures("in_tmp")
IMAGE = as_bytes(noisy(grey(16, 200)))
OUT = "s3://scans/out.zarr"


@pytest.mark.parametrize(("each", "attempts", "ended"), [(0, 6, 6.05), (retries.SILENCE, 2, 20.05)])
def test_the_stated_limits(each, attempts, ended, monkeypatch, caplog):
    """On a clock of the test's own, for a store that refuses at once and for one that is silent."""
    passed, said_at = [], []
    monkeypatch.setattr(retries, "time", SimpleNamespace(monotonic=lambda: sum(passed), sleep=passed.append))
    monkeypatch.setattr(retries, "_said_at", -np.inf)
    monkeypatch.setattr(retries, "LISTENERS", [lambda text: said_at.append(sum(passed))])

    def call():
        passed.append(each)
        raise OSError(errno.EIO, "No answer")

    with pytest.raises(OSError) as caught:
        retries.retrying("s3://scans/a", lambda: retries.retrying("s3://scans/a", call))
    assert (len(passed[::2]), sum(passed)) == (attempts, pytest.approx(ended))
    assert retries.has_given_up(caught.value) and len(said_at) == 1 and said_at[0] < 15
    assert caplog.messages == ["Trying s3://scans/a again: No answer."]


def test_s3fs_and_botocore_add_no_attempts(s3, bucket, impatient):
    s3.rule = lambda request, usual: s3_error("InternalError", 500)
    with pytest.raises(OSError):
        storage.read_bytes(place("s3://scans/a"), 0, 10)
    assert s3.calls["/scans/a"] == retries.ATTEMPTS


def test_an_upload_to_a_server_that_never_reads_ends(s3, impatient, monkeypatch):
    monkeypatch.setattr("nltile.images.s3.SILENCE", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(OSError, match="does not answer"):
            storage.write_whole(place("s3://scans/a"), b"pixels")


def test_a_job_whose_store_goes_away_ends_and_resumes(s3, bucket, impatient, monkeypatch):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.02)

    def go_away():
        s3.rule = lambda request, usual: s3_error("ServiceUnavailable", 503)

    with (
        meddling("restore", go_away),
        pytest.raises(nltile.RunError, match=r"Cannot reach s3://scans/out\.zarr"),
    ):
        convert(IMAGE, OUT, tile=50)
    s3.reset()
    assert cli("status", OUT).out.startswith("interrupted")  # though its process lives, and its lease stayed
    assert np.array_equal(nltile.denoise(convert(IMAGE, OUT, tile=50), sigma=0), IMAGE)


@pytest.mark.lengthy
def test_workers_say_that_the_input_is_tried_again(web, client, monkeypatch):
    monkeypatch.setattr(retries, "_said_at", -np.inf)
    save_zarr("in.zarr", IMAGE, chunks=(16, 10))

    def go_away():
        web.reset()
        web.rule = lambda request, usual: Response(status=503)

    with meddling("restore", go_away):
        ran = cli("convert", f"{web.url}/in.zarr", "out.zarr", "--tile", 10, *on(client))
    assert ran.code == 1 and f"Trying {web.url}/in.zarr" in ran.err and "503" in ran.err.splitlines()[-1]
    assert max(web.calls.values()) <= 2 * retries.ATTEMPTS
    web.reset()
    assert cli("resume", "out.zarr", *on(client)).code == 0 and np.array_equal(level("out.zarr"), IMAGE)


@pytest.mark.lengthy
def test_sigterm_does_not_wait_for_a_silent_store(s3, bucket):
    np.save("in.npy", np.tile(IMAGE, (20, 2)))
    job, back = spawn("convert", "in.npy", OUT, "--tile", 8, "--workers", 1), threading.Event()
    wait_until(lambda: bucket.find("scans/out.zarr/0/c"))
    s3.rule = lambda request, usual: back.wait() and None
    try:
        time.sleep(2)
        job.send_signal(signal.SIGTERM)
        assert job.wait(60) == 130  # the server would never answer
    finally:
        back.set()
    assert cli("status", OUT).out.startswith("interrupted")
