"""The command that makes a PSF."""

import json
from typing import Annotated, Any

from typer import Argument, Option

from nltile.cli.flags import Printing
from nltile.job.common import Reading, Replacing
from nltile.job.tasks import checked_spacing


def psf(
    beads: Annotated[
        str,
        Argument(
            metavar="BEADS",
            help="A stack or a plane of beads, or a description such as widefield:na=1.4,wavelength=520.",
        ),
    ],
    out: Annotated[str, Argument(metavar="OUT", help="The PSF; .tif or .zarr picks the format.")],
    reading: Reading,
    spacing: Annotated[
        str | None,
        Option(metavar="Z,Y,X", help="The voxel size in µm, where the file has none; Y,X for a plane."),
    ] = None,
    *,
    replacing: Replacing,
    printing: Printing,
) -> None:
    """Make a PSF from beads or from a description, and print its widths."""
    from nltile.progress import Progress
    from nltile.run.making_psf import in_words, make_psf

    steps = None if spacing is None else checked_spacing(spacing)
    made = make_psf(beads, out, reading, steps, Progress(True), overwrite=replacing.overwrite)
    sizes = dict(zip(made.axes[::-1], (made.voxel or ())[::-1], strict=False))
    channels: list[dict[str, Any]] = []
    lines = []
    for number, widths in enumerate(made.widths):
        pixels = dict(zip(made.axes, widths.round(3).tolist(), strict=True))
        lengths = {axis: round(width * sizes[axis], 4) for axis, width in pixels.items() if axis in sizes}
        channels.append({"fwhm_px": pixels, "fwhm_um": lengths or None})
        if len(made.kernel) > 1:
            lines.append(f"channel  {number}")
        if made.used:
            channels[-1] |= {"beads": made.used[number], "left_out": made.left_out[number]}
            others = in_words(made.left_out[number])
            lines.append(f"beads    {made.used[number]} used" + f"; left out: {others}" * bool(others))
        for unit, along in (("px", pixels), ("µm", lengths)):
            if along:
                lines.append("FWHM     " + ", ".join(f"{axis} {along[axis]:.3g} {unit}" for axis in along))
    shape = made.kernel.shape[-len(made.axes) :]
    lines.append(f"Wrote {out}, of {' × '.join(map(str, shape))} ({made.axes}).")
    facts = {"out": out, "shape": shape, "axes": made.axes, "spacing": made.voxel, "channels": channels}
    print(json.dumps(facts) if printing.as_json else "\n".join(lines))
