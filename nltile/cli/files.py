"""The commands that describe and copy files."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from nltile.cli.options import In, Json, Out, Reading, Running, Writing, with_groups
from nltile.cli.restore import start
from nltile.errors import InputError, cause


@with_groups
def info(
    source: In,
    *,
    noise_out: Annotated[
        Path | None, Option(metavar="FILE", help="Save the fitted noise, for --noise-model.")
    ] = None,
    reading: Reading,
    as_json: Json = False,
) -> None:
    """Describe an image and its noise."""
    from nltile.calls import open_request
    from nltile.cli.printing import print_info
    from nltile.progress import Progress

    request = open_request("denoise", {"image": source} | asdict(reading))
    request.watch(remote=False)
    request.warn(Progress(True))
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
    print_info(request.images["input"], survey, as_json)


@with_groups
def convert(source: In, out: Out, *, reading: Reading, writing: Writing, running: Running) -> None:
    """Copy an image to another format, losslessly."""
    start("convert", locals() | {"sigma": 0})
