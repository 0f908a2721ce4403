"""What stands where an output is to go, and how it is removed. Only an image's own files ever are."""

import itertools
import json
import re
from pathlib import Path
from typing import Any

from nltile.errors import InputError, cause
from nltile.images import ome, packing, storage
from nltile.images.fence import STAGING
from nltile.images.folder import StoredFolder
from nltile.images.formats import format_of
from nltile.images.inventory import CHUNK_KEY
from nltile.images.locations import is_url
from nltile.images.zarr_writer import root_attributes, users_attributes
from nltile.state.workspace import Workspace

METADATA = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")
LITTER = (".DS_Store", "Thumbs.db")  # that file managers leave


def occupied(out: Path) -> bool:
    empty_folder = _is_zarr(out) and storage.is_folder(out) and not storage.names_in(out)
    return storage.exists(out) and not empty_folder


def is_image(out: Path) -> bool:
    """Whether a Zarr with whole metadata stands there."""
    return _is_zarr(out) and any(_json(out / name, {}) for name in ("zarr.json", ".zattrs", ".zarray"))


def require_replaceable(workspace: Workspace, overwrite: bool) -> None:
    out = workspace.out
    if not occupied(out):
        return
    if storage.is_folder(out):
        arrays = arrays_in(workspace) if _is_zarr(out) else []
        if (overwrite or not arrays) and (other := _first_foreign(out, arrays)):
            raise InputError(
                f"{out} is not just an image, so it will not be replaced: it holds {other}; move that away."
            )
        if not _is_zarr(out):
            raise InputError(f"{out} is a folder, so it will not be replaced.")
    elif overwrite and _is_zarr(out) and format_of(str(out)) is None:
        raise InputError(f"{out} is a file that is not an image, so it will not be replaced.")
    if not overwrite:
        raise InputError(f"{out} already exists; pass --overwrite to replace it.")


def remove_output(workspace: Workspace) -> None:
    """A TIFF or PNG stays until its replacement is whole; a Zarr is written in place.

    At no point does a part of the old image open as all of it.
    """
    out = workspace.out
    aside = workspace.folder / "replaced"
    try:
        if _is_zarr(out) and occupied(out):
            if is_url(out):  # nothing can be moved there, so a note lets a later run finish the removal
                storage.write_whole(aside, json.dumps(arrays_in(workspace)).encode())
                for name in METADATA:
                    storage.remove(out / name)
                storage.remove(out)
            else:
                storage.remove(aside)
                out.rename(aside)
        storage.discard(aside)
    except OSError as error:
        raise InputError(f"Cannot replace {out}: {cause(error)}.") from error


def arrays_in(workspace: Workspace) -> list[str]:
    """The paths of the arrays of the image at the output's place; "" is the place itself."""
    out = workspace.out
    attributes = root_attributes(StoredFolder(out))
    names = storage.names_in(out)
    # Labels that a job copied from its input; any others are the user's work.
    labels = [f"{ome.LABELS}/{name}" for name in attributes.get("nltile", {}).get("labels", ())]
    carried = [f"{label}/{level}" for label in labels for level in _levels_in(out / label)]
    if images := ome.multiscales(attributes):
        return [str(dataset.get("path")) for dataset in images[0].get("datasets", ())] + carried
    if ".zarray" in names or _json(out / "zarr.json", {}).get("node_type") == "array":
        return [""]
    if is_url(out) and not attributes and (noted := _json(workspace.folder / "replaced", [])):
        return noted
    damaged = not is_image(out) and storage.exists(workspace.folder / "manifest.json")
    if "nltile" in attributes or damaged:  # an unfinished output does not list its levels
        return _levels_in(out) + carried
    return []


def _levels_in(folder: Path) -> list[str]:
    names = set(storage.names_in(folder))
    return list(itertools.takewhile(names.__contains__, map(str, itertools.count())))


def _first_foreign(out: Path, arrays: list[str]) -> str | None:
    groups = {"/".join(array.split("/")[:n]) for array in arrays for n in range(array.count("/") + 2)}
    chunk = re.compile("|".join(re.escape(f"{array}/".lstrip("/")) + CHUNK_KEY.pattern for array in arrays))
    for entry in storage.walk(out, follow_links=False):
        folder, _, name = entry.name.rpartition("/")
        own = (name in METADATA and folder in groups) or chunk.fullmatch(entry.name)
        if not own and not STAGING.fullmatch(folder) and name not in LITTER:
            top, below, _ = entry.name.partition("/")
            return entry.name if top in groups or (top == "c" and "" in arrays) else top + below
    added = users_attributes(attributes := root_attributes(StoredFolder(out)))
    for array in arrays if "nltile" in attributes else ():
        stored = root_attributes(StoredFolder(out / array))
        added |= {name: stored[name] for name in stored if name not in (*packing.ATTRIBUTES, packing.FILL)}
    return f"the attribute {next(iter(added))!r}" if added else None


def _is_zarr(out: Path) -> bool:
    return out.suffix.lower() == ".zarr"


def _json(path: Path, otherwise: Any) -> Any:
    try:
        content = json.loads(storage.read_bytes(path))
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return otherwise
    return content if isinstance(content, type(otherwise)) else otherwise
