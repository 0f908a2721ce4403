"""The commands that describe and compare images."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from nltile.cli.flags import Printing
from nltile.errors import InputError, cause
from nltile.job.common import Reading
from nltile.job.options import number
from nltile.job.tasks import DenoiseJob


def info(
    source: Annotated[str, Argument(metavar="IN", help="The image.")],
    reading: Reading,
    noise_out: Annotated[
        Path | None, Option(metavar="FILE", help="Save the fitted noise, for --noise-model.")
    ] = None,
    *,
    printing: Printing,
) -> None:
    """Describe an image and its noise."""
    from nltile.cli.printing import print_info
    from nltile.progress import Progress
    from nltile.run.request import Request
    from nltile.run.warnings import warn

    request = Request.open(DenoiseJob(source, **vars(reading)))
    request.watch(remote=False)
    warn(request, Progress(True))
    survey = request.task.survey()
    if noise_out:
        text = json.dumps(survey.noise.to_json(), indent=2).encode()
        try:
            if not noise_out.exists():
                with noise_out.open("xb") as file:
                    file.write(text)
            elif noise_out.stat().st_size != len(text) or noise_out.read_bytes() != text:
                raise InputError(
                    f"{noise_out} exists and holds something else; delete it or give another name."
                )
        except OSError as error:
            raise InputError(f"Cannot write {noise_out}: {cause(error)}.") from error
    print_info(request, survey, printing.as_json)


def compare(
    first: Annotated[str, Argument(metavar="A", help="The reference.")],
    second: Annotated[str, Argument(metavar="B", help="The image to score.")],
    reading: Reading,
    peak: Annotated[float | None, Option(help="White; by default the integer dtype's, or A's range.")] = None,
    *,
    printing: Printing,
) -> None:
    """Print the PSNR and SSIM of two images."""
    from nltile.engine.executors import Threads
    from nltile.images.locations import normalised
    from nltile.machine import cores
    from nltile.report import comparing
    from nltile.run.request import input_source

    a, b = (input_source(normalised(name), reading).open() for name in (first, second))
    threads = min(cores(), 8) if a.found.random_access and b.found.random_access else 1
    scores = comparing.compare(a, b, None if peak is None else number("peak", peak, 1e-30), Threads(threads))
    psnr, ssim = scores["psnr"], scores["ssim"]
    words = f"PSNR {float('inf') if psnr is None else psnr:.3f} dB" + (
        "" if ssim is None else f"\nSSIM {ssim:.4f}"
    )
    print(json.dumps(scores) if printing.as_json else words)
