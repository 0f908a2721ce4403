"""Small files whose headers claim far more than they hold are refused before anything is allocated."""

import gzip
import json
import re
import resource
import struct
import subprocess
import sys
import tracemalloc
import zlib
from functools import partial
from pathlib import Path

import h5py
import imagecodecs
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from PIL import Image

from tests.helpers import assert_refused, cli
from tests.images.reading import opened, patch, refusal
from tests.images.vendors import test_czi, test_lif, test_nd2, test_slide

pytestmark = pytest.mark.usefixtures("in_tmp", "in_threads")
STACK = np.random.default_rng(0).integers(0, 256, (5, 64, 64), np.uint8)
GREY = STACK[0]
MANY = 30_000_000  # enough to show in memory, and too few to exhaust it if a check is lost
MEMBER = '<TiffData PlaneCount="5"><UUID FileName="member.tif">urn:uuid:2</UUID></TiffData>'


def ome_xml(runs="<TiffData/>", annotation="", images=1, **claims):
    sizes = " ".join(
        f'Size{a}="{n}"' for a, n in ({"X": 64, "Y": 64, "Z": 5, "C": 1, "T": 1} | claims).items()
    )
    image = f'<Image><Pixels DimensionOrder="XYZCT" Type="uint8" {sizes}>{runs}</Pixels></Image>'
    return f'<?xml version="1.0"?><OME UUID="urn:uuid:1">{annotation}{image * images}</OME>'


def described(path, text, **layout):
    tifffile.imwrite(path, STACK, description=text, metadata=None, **layout)


def ome(path, **claims):
    described(path, ome_xml(**claims))


def modulo(path):
    axis = f'<Modulo><ModuloAlongZ Type="angle" Start="0" End="{MANY}"/></Modulo>'
    note = f'<XMLAnnotation ID="a" Namespace="modulo"><Value>{axis}</Value></XMLAnnotation>'
    ome(path, annotation=f"<StructuredAnnotations>{note}</StructuredAnnotations>")


def companion(path, **claims):
    described("member.tif", "")
    path.write_text(ome_xml(MEMBER, **claims))


def tagged(path, pixels, tags, **layout):
    tifffile.imwrite(path, pixels, metadata=None, **layout)
    with tifffile.TiffFile(path, mode="r+") as file:
        for name, value in tags.items():
            file.pages[0].tags[name].overwrite(value, dtype=4)


def tile(path, compression):
    tagged(
        path,
        GREY[:16, :16] * 0,
        {"TileWidth": 8000, "TileLength": 8000},
        tile=(16, 16),
        compression=compression,
    )


def volume(path):
    tagged(path, STACK, {"ImageDepth": 20_000}, volumetric=True, tile=(5, 64, 64), compression="zlib")


def micro_manager(path, frames=1, last=0):
    """Its own header lies where TIFF's first directory would, so that is moved to the end."""
    tifffile.imwrite(
        path, GREY, description=" " * 200, metadata=None, extratags=[(51123, "s", 0, '{"a": 1}')]
    )
    data = path.read_bytes()
    directory = data[8 : 14 + 12 * int.from_bytes(data[8:10], "little")]
    summary = json.dumps({"MicroManagerVersion": "2", "Frames": frames}).encode()
    index = struct.pack("<12I", 3453623, 2, 0, 0, 0, 0, len(data), 0, 0, last, 0, len(data))
    start = struct.pack("<9I", len(data), 54773648, len(data + directory), 0, 0, 0, 0, 2355492, len(summary))
    path.write_bytes(data + directory + index)
    patch(path, 4, start + summary)


def sparse(path, shape, chunks):
    zarr.create_array(
        path, shape=shape, chunks=chunks, dtype="u1", dimension_names=list("cyx"[-len(shape) :])
    )


def bmp(path):
    Image.fromarray(np.dstack([GREY] * 3)).save(path)
    patch(path, 18, struct.pack("<2i", 4000, 4000))


def jpeg2000(path):
    path.write_bytes(imagecodecs.jpeg2k_encode(GREY, codecformat="j2k"))
    for at in (8, 24):  # the image, and its tile
        patch(path, at, struct.pack(">2I", 40_000, 40_000))


def czi_planes(path):
    test_czi.write(path, [(GREY, (0, 0), {"Z": z}) for z in (0, MANY)])


def czi_block(path):
    data = test_czi.write(path, [(GREY, (0, 0), {"Z": 0})]).read_bytes()
    side = struct.pack("<I", 9000)
    sizes = rb"([XY]\0{7})@\0\0\0(.{4})@\0\0\0"
    path.write_bytes(re.sub(sizes, lambda found: found[1] + side + found[2] + side, data, flags=re.DOTALL))


def nd2(path, times=5, **claims):
    test_nd2.write(path, STACK[..., None], [(1, test_nd2.TIMES[1] | {"uiCount": times})])
    for name, (true, claimed) in claims.items():
        path.write_bytes(path.read_bytes().replace(*(test_nd2.variant(name, n) for n in (true, claimed))))


def lif(path, axis):
    pixels = np.zeros((100, 32, 32), np.uint8)
    data = test_lif.write(path, ("a", pixels, f"{axis}yx")).read_bytes()
    # Both changes keep the description's length. With no stride, any number of planes lies within the file.
    for texts in (('"100" Origin="5e-7"', '"200000" Origin="0"'), ('Inc="1024"', 'Inc="0000"')):
        data = data.replace(*(text.encode("utf-16-le") for text in texts))
    path.write_bytes(data)


def hdf5_planes(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", (MANY, 64, 64), "u1", chunks=(1, 64, 64)).attrs["axes"] = "z:y:x"


def hdf5_chunk(path):
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("a", (9000, 9000), "u1", chunks=(9000, 9000), compression="gzip")
        dataset.id.write_direct_chunk((0, 0), zlib.compress(GREY.tobytes()))


def fits_card(path, key):
    fits.CompImageHDU(STACK).writeto(path)
    patch(path, path.read_bytes().index(b"%-8s=" % key) + 10, b"%20d" % 2000)


def mrc(path, extended):
    mrcfile.write(path, STACK.astype("i2"))
    patch(path, 92, struct.pack("<i", extended))
    if path.suffix == ".gz":
        path.write_bytes(gzip.compress(path.read_bytes()))


def mirax(path):
    settings = test_slide.write_mirax(path, [0]).with_suffix("") / "Slidedat.ini"
    settings.write_text(settings.read_text().replace("=32\n", "=30000\n"))


LIES = {
    "z.ome.tif": (partial(ome, Z=MANY), "30,000,000 planes"),
    "t.ome.tif": (partial(ome, T=MANY, C=0), "150,000,000 planes"),
    "x.ome.tif": (partial(ome, X=64 * MANY, Z=1), "30,000,000 planes"),
    "negative.ome.tif": (partial(ome, Z=-5000, T=-6000), "30,000,000 planes"),
    "images.ome.tif": (partial(ome, Z=MANY // 10, images=10), "30,000,000 planes"),
    "count.ome.tif": (partial(ome, runs=f'<TiffData PlaneCount="{MANY}"/>'), "30,000,000 planes"),
    "modulo.ome.tif": (modulo, "30,000,000 planes"),
    "blank.ome.tif": (partial(ome, Z=11_000), "11,000 planes, but it has 5"),
    "c.ome.tif": (partial(ome, Z=1, C=3000), "3,000 planes, but it has 5"),
    "z.companion.ome": (partial(companion, Z=MANY), "30,000,000 planes"),
    "blank.companion.ome": (partial(companion, T=2200), "11,000 planes, but it has 5"),
    "imagej.tif": (partial(described, text=f"ImageJ=1\nslices={MANY}\n", compression="zlib"), " 5"),
    "shaped.tif": (partial(described, text=json.dumps({"shape": [MANY, 64, 64], "axes": "ZYX"})), "it has 5"),
    "frames.tif": (partial(micro_manager, frames=MANY), "30,000,000 planes"),
    "index.tif": (partial(micro_manager, last=MANY - 1), "30,000,000 planes"),
    "raw.tif": (partial(tile, compression=None), "64 MB of pixels"),
    "lzw.tif": (partial(tile, compression="lzw"), "64 MB of pixels"),
    "volume.tif": (volume, "MB of pixels"),
    "channels.zarr": (partial(sparse, shape=(MANY, 64, 64), chunks=(1, 64, 64)), "30,000,000 channels"),
    "chunks.zarr": (partial(sparse, shape=(5000, 6000), chunks=(1, 1)), "30,000,000 tiny chunks"),
    "planes.h5": (hdf5_planes, "30,000,000 planes"),
    "a.bmp": (bmp, "16 MB of pixels"),
    "a.j2k": (jpeg2000, "1.6 GB of pixels"),
    "planes.czi": (czi_planes, "planes, but it has 2"),
    "block.czi": (czi_block, "81 MB of pixels"),
    "times.nd2": (partial(nd2, times=11_000), "planes, but it has 5"),
    "count.nd2": (partial(nd2, times=20_000, uiSequenceCount=(5, 20_000)), "20,000 planes"),
    "height.nd2": (partial(nd2, uiHeight=(64, 10**6)), "64 MB of pixels"),
    "tiles.lif": (partial(lif, axis="m"), "200,000 series"),
    "strides.lif": (partial(lif, axis="z"), "lacks pixels"),
    "chunk.h5": (hdf5_chunk, "81 MB of pixels"),
    "axes.fits": (partial(fits_card, key=b"NAXIS"), "2,000 axes or columns"),
    "columns.fits": (partial(fits_card, key=b"TFIELDS"), "2,000 axes or columns"),
    "swapped.mrc": (partial(mrc, extended=1 << 26), "truncated"),  # 4 in the other byte order
    "a.mrc.gz": (partial(mrc, extended=MANY), "truncated"),
    "a.mrxs": (mirax, "30,000 pixels"),
}


def drawn(name):
    LIES[name][0](Path(name).absolute())
    return Path(name).absolute()


@pytest.mark.parametrize("name", LIES)
def test_a_lie_is_refused_in_little_memory(name):
    path = drawn(name)
    assert LIES[name][1] in refusal(path)  # which also loads the reader
    tracemalloc.start()
    try:
        refusal(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_masks_and_psfs_are_checked_too():
    np.save("a.npy", GREY)
    lie = drawn("z.ome.tif")
    assert_refused(cli("inpaint", "a.npy", "out.zarr", "--mask", lie), "z.ome.tif claims")
    assert_refused(cli("deblur", "a.npy", "out.zarr", "--psf", lie), "z.ome.tif claims")


def test_what_only_seems_too_large_opens():
    for compression in ("zlib", "lzw", "packbits", "zstd"):
        tifffile.imwrite("a.tif", np.zeros((4100, 4100), "u1"), compression=compression, rowsperstrip=4100)
        assert opened("a.tif").header.shape == (4100, 4100)
    sparse("a.zarr", (5000, 10**5, 10**5), (1, 64, 64))
    assert opened("a.zarr").header.channels == 5000
    ome("a.ome.tif", Z=10_000)
    assert "9,995 of its 10,000 planes were never written" in opened("a.ome.tif").found.warnings[0]
    micro_manager(Path("b.tif"), frames=10**7)  # stopped by its user long before
    assert opened("b.tif").header.shape == (64, 64)


def test_endless_coordinates_are_not_read():
    with h5py.File("a.h5", "w") as file:
        dataset = file.create_dataset("a", (MANY, 64), "u1", chunks=(64, 64))
        file.create_dataset("y", (MANY,), "f8", chunks=(64,)).attrs["units"] = "mm"
        dataset.attrs["axes"] = "y:x"
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(h5py.Dataset, "__getitem__", None)
        assert "coordinates along y are not carried over" in opened("a.h5").found.warnings[0]


@pytest.mark.lengthy
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
def test_the_command_refuses_under_a_cap_of_1_gb(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # each thread reserves memory
    ome("z.ome.tif", Z=200_000_000)
    ome("c.ome.tif", Z=1, C=2_000_000)
    Path("a.npy").write_bytes(b"\x93NUMPY\2\0" + struct.pack("<I", 2**32 - 1) + bytes(100))
    cap = partial(resource.setrlimit, resource.RLIMIT_AS, (10**9, 10**9))
    for arguments, words in [
        (["info", "z.ome.tif"], "200,000,000 planes"),
        (["denoise", "z.ome.tif", "out.zarr"], "200,000,000 planes"),
        (["convert", "c.ome.tif", "out.zarr"], "2,000,000 planes"),
        (["info", "a.npy"], "more data than fit in memory"),
    ]:
        command = [sys.executable, "-m", "nltile", *arguments]
        ran = subprocess.run(command, capture_output=True, text=True, preexec_fn=cap, timeout=60)
        assert (ran.returncode, ran.stderr.count("\n")) == (2, 1) and words in ran.stderr, ran.stderr
