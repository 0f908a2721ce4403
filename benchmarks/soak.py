"""Kill the driver, the scheduler or a worker at random, and compare with an undisturbed run."""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from skimage import data

import nltile
from benchmarks.common import add_noise

FLAGS = ["--model", "nltv", "--tile", "128", "--workers", "2", "--no-progress"]
MARKS = {"driver": "denoise", "scheduler": "nltile.launch.scheduler_process", "worker": "spawn_main"}


def contents(folder: Path) -> dict[Path, bytes]:
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def recorded(out: Path) -> int:
    return sum(path.stat().st_size for path in Path(f"{out}.nltile/ledger").glob("*"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kills", type=int, nargs="?", default=50)
    wanted, rng, kills, jobs = parser.parse_args().kills, random.Random(0), Counter[str](), 0
    with tempfile.TemporaryDirectory() as folder:
        scan = Path(folder, "in.npy")
        np.save(scan, add_noise(np.tile(data.camera(), (3, 3)), 25))
        expected = contents(
            Path(nltile.denoise(scan, model="nltv", tile=128, out=Path(folder, "whole.zarr")))
        )
        while kills.total() < wanted:
            out, code, jobs = Path(folder, f"{jobs}.zarr"), 1, jobs + 1
            while code:
                driver, victim = (
                    psutil.Popen(
                        [sys.executable, "-m", "nltile", "denoise", scan, out, *FLAGS],
                        stdout=subprocess.DEVNULL,
                        stderr=subprocess.PIPE,
                        text=True,
                    ),
                    "worker",
                )
                while victim == "worker" and kills.total() < wanted and driver.poll() is None:
                    before = recorded(out)
                    while recorded(out) == before and driver.poll() is None:
                        time.sleep(0.02)
                    time.sleep(rng.uniform(0, 0.5))
                    victim = rng.choices(list(MARKS), (4, 1, 5))[0]
                    with suppress(psutil.Error, IndexError):
                        rng.choice(
                            [
                                p
                                for p in (driver, *driver.children(recursive=True))
                                if MARKS[victim] in " ".join(p.cmdline())
                            ]
                        ).kill()
                        kills[victim] += 1
                errors, code = driver.communicate()[1], driver.returncode
                if code and victim == "worker":
                    sys.exit(f"The job did not survive its workers: {errors}")
            if contents(out) != expected:
                sys.exit(f"Job {jobs} differs from the undisturbed run.")
    print(f"{kills.total()} kills ({dict(kills)}) over {jobs} jobs: every output was identical.")


if __name__ == "__main__":
    main()
