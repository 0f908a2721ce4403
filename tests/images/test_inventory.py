"""A chunk that goes missing must stop the job, and never become zeros."""

import os
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image
from werkzeug.wrappers import Response
from zarr.abc.store import RangeByteRequest

import nltile
from nltile.images import inventory, retries
from nltile.run.output import Output
from nltile.state import fingerprint
from tests.helpers import as_bytes, cli, files, grey, level, meddling, noisy, on, records, save_zarr
from tests.servers import put

IMAGE = as_bytes(noisy(grey(100, 600)))
OPTIONS = {"sigma": 0, "tile": 50}
LAYOUTS = {
    "v3": ({"chunks": (50, 50)}, "c/1/9"),
    "v2": ({"chunks": (50, 50), "zarr_format": 2}, "1.9"),
    "sharded": ({"chunks": (25, 25), "shards": (50, 100)}, "c/1/4"),
}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stops_and_resumes(source, damage, mend, words="is gone"):
    out = "out.zarr"
    with meddling("restore", damage), pytest.raises(nltile.RunError, match=words):
        nltile.denoise(source, out=out, **OPTIONS)
    done = records(out, "restore")
    assert done >= 1 and cli("verify", out).code == 1
    mend()
    nltile.denoise(source, out=out, **OPTIONS)
    assert np.array_equal(nltile.denoise(out, sigma=0), IMAGE) and cli("verify", out).code == 0
    return records(out, "restore")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_renamed_input(layout):
    source = save_zarr(Path("in.zarr"), IMAGE, **LAYOUTS[layout][0])
    assert stops_and_resumes(source, lambda: source.rename("away"), lambda: Path("away").rename(source)) == 24


@pytest.mark.parametrize("layout", LAYOUTS)
def test_one_deleted_chunk(layout):
    chunk = save_zarr(Path("in.zarr"), IMAGE, **LAYOUTS[layout][0]) / LAYOUTS[layout][1]
    data = chunk.read_bytes()
    stops_and_resumes(
        "in.zarr", chunk.unlink, lambda: chunk.write_bytes(data), f"chunk {LAYOUTS[layout][1]} "
    )


@pytest.mark.parametrize(("content", "words"), [(b"", "is gone"), (None, "has changed")])
def test_a_shard_that_is_emptied_or_rewritten(content, words):
    shard = save_zarr(Path("in.zarr"), IMAGE, **LAYOUTS["sharded"][0]) / "c/1/4"
    data, other = shard.read_bytes(), shard.with_name("3").read_bytes()
    content = other if content is None else content
    stops_and_resumes("in.zarr", lambda: shard.write_bytes(content), lambda: shard.write_bytes(data), words)


@pytest.mark.parametrize(("outage", "words"), [(None, "is gone"), (ConnectionError("no route"), "no route")])
def test_a_shard_that_fails_after_its_index_is_read(outage, words, monkeypatch):
    """Newer Zarr reads the rest in a group of tasks, which wraps what they raise."""
    save_zarr("in.zarr", IMAGE, chunks=(25, 25), shards=(100, 600))
    get = zarr.storage.LocalStore.get

    async def failing(store, key, prototype=None, byte_range=None):
        if not isinstance(byte_range, RangeByteRequest):
            return await get(store, key, prototype, byte_range)
        if outage:
            raise outage
        return None

    def fail():
        monkeypatch.setattr(zarr.storage.LocalStore, "get", failing)

    monkeypatch.setattr(retries, "FIRST_WAIT", 0)
    with meddling("restore", fail), pytest.raises(nltile.RunError, match=words):
        nltile.denoise("in.zarr", **OPTIONS)


@pytest.mark.parametrize("name", ["in.tif", "in.npy"])
def test_a_file_that_is_rewritten_with_its_size_and_date(name):
    save = {"in.tif": tifffile.imwrite, "in.npy": np.save}[name]

    def rewrite(image):
        save(f"other-{name}", image)
        with Path(name).open("r+b") as file:
            file.write(Path(f"other-{name}").read_bytes())
        os.utime(name, (1, 1))

    Path(name).touch()
    rewrite(IMAGE)
    stops_and_resumes(name, lambda: rewrite(IMAGE // 2), lambda: rewrite(IMAGE), "has changed")


def test_a_file_that_is_too_large_to_hash_is_sampled(monkeypatch):
    monkeypatch.setattr(fingerprint, "LARGEST_HASHED", 0)

    def write(image):
        np.save("in.npy", image)
        os.utime("in.npy", (1, 1))

    write(IMAGE)
    with meddling("restore", lambda: 1 / 0), pytest.raises(ZeroDivisionError):
        nltile.denoise("in.npy", out="out.zarr", **OPTIONS)
    write(IMAGE // 2)
    with pytest.raises(nltile.InputError, match="the input has changed"):
        nltile.denoise("in.npy", out="out.zarr", **OPTIONS)
    write(IMAGE)
    with pytest.warns(UserWarning, match="too large to compare whole"):
        assert np.array_equal(level(nltile.denoise("in.npy", out="out.zarr", **OPTIONS)), IMAGE)


def test_on_workers(client):
    source = save_zarr(Path("in.zarr"), IMAGE)
    with meddling("restore", lambda: shutil.move("in.zarr/c", "away")):
        ran = cli("convert", source, "out.zarr", "--tile", 20, *on(client))
    assert ran.code == 1 and "is gone" in ran.err
    shutil.move("away", "in.zarr/c")
    assert cli("resume", "out.zarr", *on(client)).code == 0 and np.array_equal(level("out.zarr"), IMAGE)


def test_an_array_in_the_callers_own_store():
    chunks = {}
    array = zarr.create_array(chunks, data=IMAGE, chunks=(50, 50))
    with meddling("restore", lambda: chunks.pop("c/1/9")), pytest.raises(nltile.RunError, match="is gone"):
        nltile.denoise(array, **OPTIONS)


def test_on_s3(bucket):
    put(bucket, save_zarr("in.zarr", IMAGE), "scans/in.zarr")
    key = "scans/in.zarr/c/1/9"
    stops_and_resumes(
        "s3://scans/in.zarr", lambda: bucket.rm_file(key), lambda: put(bucket, "in.zarr/c/1/9", key)
    )


@pytest.mark.parametrize(("status", "probed"), [(404, True), (403, False)])
@pytest.mark.lengthy
def test_on_the_web(status, probed, web, monkeypatch):
    """Of an array too large to ask for each chunk, only the loss of all can be told."""
    save_zarr("in.zarr", IMAGE)
    monkeypatch.setattr(inventory, "MOST_PROBED", 100 * probed)

    def withdraw():
        web.rule = lambda request, usual: (
            Response(status=status) if not probed or "c/1/9" in request.path else None
        )

    stops_and_resumes(f"{web.url}/in.zarr", withdraw, web.reset)


def test_overwrite_does_not_restart_on_what_is_left():
    source = save_zarr(Path("in.zarr"), IMAGE)
    with meddling("restore", (source / "c/1/9").unlink), pytest.raises(nltile.RunError):
        nltile.denoise(source, out="out.zarr", overwrite=True, **OPTIONS)
    before = files("out.zarr")
    with pytest.raises(nltile.InputError, match="has lost 1 of its chunks"):
        nltile.denoise(source, out="out.zarr", overwrite=True, **OPTIONS)
    assert files("out.zarr") == before


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_sparse_input_stays_legal(layout, client):
    sparse = np.where(np.arange(600) // 100 % 2, IMAGE, 0)
    save_zarr("in.zarr", sparse, **LAYOUTS[layout][0])
    with pytest.warns(UserWarning, match="(12 of 24|6 of 12) chunks are absent"):
        nltile.denoise("in.zarr", out="out.zarr", client=client, **OPTIONS)
    assert np.array_equal(level("out.zarr"), sparse)


def test_a_staged_copy_that_was_damaged_between_runs():
    Image.fromarray(IMAGE).save("in.png")
    with meddling("restore", lambda: 1 / 0), pytest.raises(ZeroDivisionError):
        nltile.denoise("in.png", out="out.zarr", **OPTIONS)
    Path("out.zarr.nltile/scratch/input.zarr/c/0/0").write_bytes(b"\0" * 500)
    assert np.array_equal(level(nltile.denoise("in.png", out="out.zarr", **OPTIONS)), IMAGE)


@pytest.mark.parametrize("whole", [True, False])
def test_older_data_that_takes_the_inputs_place(whole):
    save_zarr("other.zarr", IMAGE // 2)
    shutil.copytree(save_zarr("in.zarr", IMAGE), "kept.zarr")
    os.utime("other.zarr/zarr.json", (1, 1))

    def swap():
        if whole:
            Path("in.zarr").rename("away"), Path("other.zarr").rename("in.zarr")
        else:
            shutil.copy2("other.zarr/c/1/9", "in.zarr/c/1/9")

    def mend():
        shutil.copytree("kept.zarr", "in.zarr", dirs_exist_ok=True)

    stops_and_resumes("in.zarr", swap, mend, "has changed")


@pytest.mark.parametrize("name", ["in.tif", "in.zarr"])
def test_an_input_that_goes_before_it_is_opened(name):
    """Tasks open their input anew, as a worker that joins late does."""
    {"in.tif": tifffile.imwrite, "in.zarr": save_zarr}[name](name, IMAGE)
    leaving = mock.patch.object(Output, "begin", lambda _: Path(name).rename("away"))
    with leaving, pytest.raises(nltile.RunError, match=f"{name}.* was there"):
        nltile.denoise(name, out="out.zarr", **OPTIONS)
    Path("away").rename(name)
    assert np.array_equal(level(nltile.denoise(name, out="out.zarr", **OPTIONS)), IMAGE)


def test_a_member_of_a_set_of_tiffs():
    """Some versions of tifffile refuse to open the rest, and others read the lost plane as zeros."""
    members = [(n, f"urn:uuid:00000000-0000-0000-0000-00000000000{n}") for n in range(2)]
    data = "".join(
        f'<TiffData FirstZ="{n}" PlaneCount="1"><UUID FileName="z{n}.ome.tif">{uuid}</UUID></TiffData>'
        for n, uuid in members
    )
    sizes = 'SizeX="600" SizeY="100" SizeZ="2" SizeC="1" SizeT="1"'
    for n, uuid in members:
        xml = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{uuid}">'
            '<Image ID="Image:0">'
            f'<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" {sizes}>{data}</Pixels></Image></OME>'
        )
        tifffile.imwrite(f"z{n}.ome.tif", IMAGE, description=xml, metadata=None, ome=False)
    assert np.array_equal(nltile.denoise("z0.ome.tif", sigma=0), [IMAGE, IMAGE])
    with mock.patch.object(Output, "begin", lambda _: Path("z1.ome.tif").rename("away")):  # noqa: SIM117
        with pytest.raises(nltile.RunError, match=r"z1\.ome\.tif was there"):
            nltile.denoise("z0.ome.tif", out="out.zarr", **OPTIONS)
