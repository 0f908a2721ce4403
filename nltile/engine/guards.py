"""Checks that keep a job from destroying anything. None of them writes."""

import json
import os
from pathlib import Path
from typing import Any

from nltile.engine.workspace import Manifest, Workspace
from nltile.errors import InputError, cause
from nltile.images import ome
from nltile.images.folder import PARTIAL
from nltile.images.locations import is_url, retrying
from nltile.images.opening import format_of

WORKSPACE_ENTRIES = (
    "manifest.json",
    "state.json",
    "ledger",
    "scratch",
    "lock",
    "export",
    "driver.",
    "job.toml",
    "cancel",
    "probe-",
)
ZARR_ENTRIES = {
    "zarr.json",
    ".zarray",
    ".zgroup",
    ".zattrs",
    ".zmetadata",
    ".DS_Store",
    PARTIAL,
    "c",
    "labels",
    "OME",
}


def require_apart(workspace: Workspace, inputs: list[str]) -> None:
    out, folder = (_resolved(path) for path in (workspace.out, workspace.folder))
    for source in map(_resolved, inputs):
        if out == source or (not is_url(out + source) and Path(out).exists() and Path(out).samefile(source)):
            raise InputError(f"The output {workspace.out} is the input; choose another name.")
        if source.startswith((f"{out}/", f"{folder}/")):
            raise InputError(
                f"The output {workspace.out} would replace the input {source}; choose another name."
            )
        if out.startswith(f"{source}/"):
            raise InputError(f"The output {workspace.out} is inside the input; choose another place.")


def _resolved(location: object) -> str:
    return str(location) if is_url(location) else str(Path(str(location)).resolve())


def require_writable(folder: Any, purpose: str) -> None:
    if is_url(folder):
        try:
            folder.fs.ls(folder.path.split("/")[0])
        except Exception as error:  # every store has its own
            raise InputError(f"Cannot write {purpose}: {cause(error)}.") from error
        return
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot write {purpose}: {nearest} is not a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {purpose}: {nearest} is not writable.")


def require_own_workspace(workspace: Workspace) -> None:
    require_writable(workspace.folder, str(workspace.out))
    folder = workspace.folder
    entries = folder.iterdir() if folder.exists() and not (folder / "manifest.json").exists() else ()
    if not all(path.name.startswith(WORKSPACE_ENTRIES) for path in entries):
        raise InputError(f"{folder} is needed for the ledger, but holds other files; move it away.")


def occupied(out: Path) -> bool:
    return (out.exists() if is_url(out) else os.path.lexists(out)) and not (
        out.is_dir() and out.suffix.lower() == ".zarr" and not any(out.iterdir())
    )


def require_replaceable(out: Path, overwrite: bool) -> None:
    if not occupied(out):
        return
    if out.is_dir() and (out.suffix.lower() != ".zarr" or not _is_zarr_image(out)):
        raise InputError(f"{out} is a folder that is not just an image, so it will not be replaced.")
    if not overwrite:
        raise InputError(f"{out} already exists; pass --overwrite to replace it.")
    if out.is_file() and out.suffix.lower() == ".zarr" and format_of(str(out)) is None:
        raise InputError(f"{out} is a file that is not an image, so it will not be replaced.")


def made_by(out: Path, manifest: Manifest) -> bool:
    return _attributes(out).get("nltile", {}).get("survey") == manifest.survey


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(retrying(path.read_bytes))
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def _attributes(folder: Path) -> dict[str, Any]:
    return _read_json(folder / "zarr.json").get("attributes") or _read_json(folder / ".zattrs")


def _is_zarr_image(folder: Path) -> bool:
    """An array or an OME-Zarr image, with nothing else kept beside it."""
    attributes = _attributes(folder)
    image = next(iter(ome.multiscales(attributes)), None)
    is_array = (folder / ".zarray").exists() or _read_json(folder / "zarr.json").get("node_type") == "array"
    parts = ZARR_ENTRIES | {
        str(dataset.get("path")).split("/")[0] for dataset in (image or {}).get("datasets", ())
    }
    tidy = all(
        path.name in parts or path.name.removeprefix("c.").replace(".", "").isdigit()
        for path in folder.iterdir()
    )
    return tidy and (is_array or image is not None or "nltile" in attributes)
