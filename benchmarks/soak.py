"""Strike jobs with faults at random, and compare their outputs with an undisturbed run."""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
from skimage import data

import nltile
from benchmarks.common import add_noise

FLAGS = ["--model", "nltv", "--tile", "128", "--no-progress", "--overwrite"]
MARKS = {"driver": "denoise", "scheduler": "nltile.launch.scheduler_process", "worker": "spawn_main"}
ODDS = {"driver": 4, "scheduler": 1, "worker": 5, "scratch": 6}
OUTLASTED = ("worker", "scratch")  # a job must come through these without being started again
MOST_IN_A_JOB = 25
ZEROED_BYTES = 1 << 14
FAULTS = Counter[str]()
rng = random.Random(0)


def contents(out: Path) -> object:
    if out.is_file():
        return out.read_bytes()
    return {path.relative_to(out): path.read_bytes() for path in out.rglob("*") if path.is_file()}


def recorded(out: Path) -> int:
    with suppress(FileNotFoundError):  # the ledgers are being replaced
        return sum(path.stat().st_size for path in Path(f"{out}.nltile/ledger").glob("*"))
    return 0


def start(*arguments: object) -> psutil.Popen:
    command = [sys.executable, "-m", "nltile", *map(str, arguments)]
    return psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def await_progress(driver: psutil.Popen, out: Path) -> None:
    before = recorded(out)
    while recorded(out) <= before and driver.poll() is None:
        before = min(before, recorded(out))
        time.sleep(0.02)
    time.sleep(rng.uniform(0, 0.5))


def pick(parent: psutil.Process, kind: str) -> psutil.Process:
    family = (parent, *parent.children(recursive=True))
    return rng.choice([process for process in family if MARKS[kind] in " ".join(process.cmdline())])


def damage_scratch(out: Path) -> None:
    """Zero a part of a piece, or of a shard or a batch behind a TIFF."""
    stored = [path for path in Path(f"{out}.nltile/scratch").rglob("[0-9]*") if path.is_file()]
    with rng.choice(sorted(stored)).open("r+b") as file:
        size = file.seek(0, 2)
        first = file.seek(rng.randrange(size))
        file.write(bytes(min(ZEROED_BYTES, size - first)))


def finish_under_faults(out: Path, wanted: int) -> None:
    code = 1
    while code:
        driver, fault = start("denoise", "in.npy", out, *FLAGS, "--workers", 2), OUTLASTED[0]
        while fault in OUTLASTED and FAULTS.total() < wanted and driver.poll() is None:
            await_progress(driver, out)
            fault = rng.choices(list(ODDS), list(ODDS.values()))[0]
            with suppress(psutil.Error, IndexError, ValueError, OSError):  # the job has moved on
                if fault == "scratch":
                    damage_scratch(out)
                else:
                    pick(driver, fault).kill()
                FAULTS[fault] += 1
        errors, code = driver.communicate()[1], driver.returncode
        if code and fault in OUTLASTED:
            sys.exit(f"The job did not outlast its faults: {errors}")


@contextmanager
def cancelled_job_with_a_late_worker(out: Path) -> Iterator[None]:
    """Interrupt another job for this output while one of its workers is stopped, and wake that at the end."""
    up = start("cluster", "up", "--workers", 2)
    up.communicate()
    try:
        (host,) = (
            process
            for process in psutil.process_iter(["cmdline", "cwd"])
            if MARKS["scheduler"] in (process.info["cmdline"] or ())
            and process.info["cwd"] == str(Path.cwd())
        )
        slow = ["--set", "rounds=1", "--set", "iterations=400", "--scheduler", "nltile-scheduler.json"]
        driver = start("denoise", "other.npy", out, *FLAGS, *slow)
        await_progress(driver, out)
        worker = pick(host, "worker")
        worker.suspend()
        try:
            driver.terminate()
            driver.communicate()
            FAULTS["cancel and overwrite"] += 1
            yield
        finally:
            worker.resume()
        time.sleep(2)  # for its tile to end
    finally:
        start("cluster", "down").communicate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("faults", type=int, nargs="?", default=50)
    wanted, jobs = parser.parse_args().faults, 0
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        scan = add_noise(np.tile(data.camera(), (3, 3)), 25)
        np.save("in.npy", scan)
        np.save("other.npy", 255 - scan)
        expected = {
            ending: contents(Path(nltile.denoise("in.npy", model="nltv", tile=128, out=f"whole.{ending}")))
            for ending in ("zarr", "tif")
        }
        while FAULTS.total() < wanted:
            jobs += 1
            ending = "tif" if jobs % 3 == 0 else "zarr"
            out = Path(f"{jobs}.{ending}")
            with cancelled_job_with_a_late_worker(out):
                finish_under_faults(out, min(FAULTS.total() + rng.randrange(MOST_IN_A_JOB), wanted))
            if contents(out) != expected[ending]:
                sys.exit(f"Job {jobs} differs from the undisturbed run, after {dict(FAULTS)}.")
    print(f"{FAULTS.total()} faults ({dict(FAULTS)}) over {jobs} jobs: every output was identical.")


if __name__ == "__main__":
    main()
