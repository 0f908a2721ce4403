"""The table of formats: how each is recognised, and which modules read and write it.

A module is loaded when its format is met, so a job pays for no library but its own.
"""

import importlib
import re
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

from nltile.errors import AbsentOrForbidden, InputError, MissingExtra
from nltile.images.found import Found
from nltile.images.locations import is_pattern, is_url
from nltile.images.storage import open_bytes
from nltile.images.writer import Writer

START_BYTES = 1024
INSTALL = 'pip install "nltile[formats]"'


@dataclass(frozen=True)
class Format:
    name: str
    reader: str  # a module of this package, with a function `find`; see `Find`
    start: bytes = b""  # a regular expression for the first bytes of its files
    named: str = ""  # and one for the end of their names, where the bytes cannot tell
    at_urls: bool = False  # whether it can be read from a store or a server
    endings: tuple[str, ...] = ()  # of an output, if it can be written
    writer: str = ""  # a module of this package, with a `WRITER`

    def matches(self, location: str, start: bytes) -> bool:
        by_content = self.start and re.match(self.start, start, re.DOTALL)
        return bool(by_content or (self.named and re.search(rf"\.({self.named})$", location.lower())))

    def find(self, location: str, series: int | None, level: int) -> Found:
        if is_url(location) and not self.at_urls:
            raise InputError(f"{location} is a {self.name} file, which must be on a disk; download it first.")
        found = loaded(self.reader, f"{location} is a {self.name} file").find(location, series, level)
        files, chosen = found.files or (location,), series or found.chosen
        return replace(found, files=files, chosen=chosen, format=found.format or self.name)

    @property
    def writing(self) -> Writer:
        return importlib.import_module(f"nltile.images.{self.writer}").WRITER


ZARR = Format("zarr", "zarr_reader", at_urls=True, endings=(".zarr",), writer="writer")
SLICES = Format("slices", "slices", at_urls=True)
# Some slides and raw files are TIFFs too; the TIFF reader hands those over.
SLIDE = Format("slide", "vendors.slide", rb"(?!II|MM).{128}DICM", "mrxs|vms|vmu|svslide")
RAW = Format("raw", "vendors.raw", rb"FUJIFILMCCD-RAW|IIRO|IIRS|MMOR|IIU\0|\0MRM|.{4}ftypcrx |.{6}HEAPCCDR")
TIFF = Format("tiff", "tiff.reader", rb"II[*+]\0|MM\0[*+]", "", True, (".tif", ".tiff"), "tiff.writer")
FORMATS = [  # the first that matches counts
    ZARR,
    SLICES,
    SLIDE,
    RAW,
    TIFF,
    Format("png", "png_reader", rb"\x89PNG\r\n\x1a\n", "", True, (".png",), "png_writer"),
    Format("jpeg", "photo_reader", rb"\xff\xd8\xff", at_urls=True),
    Format("nd2", "vendors.nd2", rb"\xda\xce\xbe\x0a", "nd2"),  # an old one begins like JPEG 2000
    Format("jpeg2000", "jpeg2000.reader", rb"\0\0\0\x0cjP  |\xffO\xffQ", at_urls=True),
    Format("bmp", "photo_reader", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", at_urls=True),
    Format("webp", "photo_reader", rb"RIFF.{4}WEBP", at_urls=True),
    Format("pnm", "pnm_reader", rb"P[1-6]\s+[\d#]", at_urls=True),
    Format("npy", "npy_reader", rb"\x93NUMPY"),
    Format("zip", "zarr_reader", rb"PK\x03\x04"),
    Format("ome-companion", "tiff.reader", named="ome|ome.xml", at_urls=True),
    Format("czi", "vendors.czi", rb"ZISRAWFILE"),
    Format("lif", "vendors.lif", rb"\x70\0\0\0.{4}\x2a"),
    Format("hdf5", "vendors.hdf5.reader", rb"(.{512})?\x89HDF\r\n\x1a\n", "h5|hdf5|nxs"),
    Format("fits", "vendors.fits", rb"SIMPLE  =", r"(fits?|fts)\.(gz|bz2)"),
    Format("nifti", "vendors.nifti", rb".{344}n[+i]1\0|.{4}n[+i]2\0", r"(nii|hdr|img)\.gz|img"),
    Format("mrc", "vendors.mrc", rb".{208}MAP[ \0]", r"(mrcs?|map|ccp4|rec|st|ali)(\.gz|\.bz2)?"),
]


def loaded(module: str, why: str) -> ModuleType:
    """A module of this package. `why` begins the sentence that asks for its library, if that is absent."""
    try:
        return importlib.import_module(f"nltile.images.{module}")
    except ImportError as error:
        if not module.startswith("vendors."):
            raise
        raise MissingExtra(f"{why}, which needs the extra 'formats'; install it with: {INSTALL}") from error


def format_named(name: str) -> Format:
    return next(kind for kind in FORMATS if kind.name == name)


def format_of(location: str) -> Format | None:
    """A file's format by its first bytes. A folder is taken for Zarr, whose reader knows better."""
    if not is_url(location):
        if not Path(location).exists():
            if is_pattern(location):
                return SLICES
            raise InputError(f"{location} does not exist.")
        if Path(location).is_dir():
            return ZARR
    try:
        with open_bytes(location) as file:
            start = file.read(START_BYTES)
    except (FileNotFoundError, IsADirectoryError, AbsentOrForbidden):
        return SLICES if "*" in location.rpartition("/")[2] else ZARR
    known = (kind for kind in FORMATS if kind.matches(location, start))
    return next(known, ZARR if is_url(location) else None)


def output_format(out: Path) -> Format:
    kind = next((kind for kind in FORMATS if out.suffix.lower() in kind.endings), None)
    if kind is None:
        *others, last = (kind.endings[0] for kind in FORMATS if kind.endings)
        raise InputError(
            f"The output {out} must end in {', '.join(others)} or {last}, which picks its format."
        )
    return kind
