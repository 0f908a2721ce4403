"""--overwrite removes one image, whole, and nothing else."""

import io
import json
from pathlib import Path
from types import SimpleNamespace

import dask.array as da
import numpy as np
import psutil
import pytest
import tifffile
import zarr
from werkzeug.wrappers import Response

import nltile
from tests.helpers import as_bytes, assert_refused, cli, files, grey, level, noisy, save_zarr
from tests.servers import objects, put, s3_error

IMAGE = as_bytes(noisy(grey(60, 70)))


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_zarr("in.zarr", IMAGE)


def convert(source, out, **options):
    return nltile.denoise(source, sigma=0, out=out, **options)


def add_attribute(path):
    zarr.open_group(path).attrs["protocol"] = "H&E"


@pytest.mark.parametrize(
    ("added", "named"),
    [
        ("labels/cells/zarr.json", "labels/"),
        ("OME/METADATA.ome.xml", "OME/"),
        ("7/zarr.json", "7/"),
        ("2026.01", "2026.01"),
        ("0/notes.txt", "0/notes.txt"),
        ("0/c/0/mine/0", "0/c/0/mine/0"),
    ],
)
@pytest.mark.parametrize("version", ["0.5", "0.4"])
def test_what_a_user_added_is_named_and_kept(added, named, version):
    out = convert("in.zarr", "out.zarr", ome_version=version)
    (out / added).parent.mkdir(parents=True, exist_ok=True)
    (out / added).write_text("{}")
    before = files(".")
    assert_refused(cli("denoise", "in.zarr", out, "--overwrite"), f"it holds {named};")
    assert files(".") == before
    (out / added).unlink()
    (out / "0/.DS_Store").write_text("litter")
    assert cli("denoise", "in.zarr", out, "--overwrite").code == 0


def test_labels_on_s3_are_kept(bucket):
    convert("in.zarr", "s3://scans/out.zarr")
    bucket.pipe_file("scans/out.zarr/labels/cells/c/0/0", b"cells")
    before = objects(bucket, "scans")
    assert_refused(cli("denoise", "in.zarr", "s3://scans/out.zarr", "--overwrite"), "labels/")
    assert objects(bucket, "scans") == before


def test_added_attributes_outlast_a_repair_and_stop_an_overwrite():
    out = convert("in.zarr", "out.zarr")
    add_attribute(out)
    (out / "0/c/0/0").unlink()
    assert cli("resume", out).code == 0 and zarr.open_group(out).attrs["protocol"] == "H&E"
    assert_refused(cli("denoise", "in.zarr", out, "--overwrite"), "'protocol'")


def test_a_users_files_beside_the_ledger_stay():
    convert("in.zarr", "out.tif")
    Path("out.tif.nltile/export-notes.txt").write_text("mine")
    convert("in.zarr", "out.tif", overwrite=True)
    assert Path("out.tif.nltile/export-notes.txt").read_text() == "mine"


def test_resume_does_not_write_into_another_image():
    out = convert("in.zarr", "out.zarr")
    before = files(save_zarr(out, IMAGE // 2, overwrite=True))
    assert_refused(cli("resume", out), "no longer this job's output")
    assert files(out) == before


@pytest.mark.parametrize(("name", "ending"), [("slide[2]", "zarr"), ("slide*", "tif"), ("slide?", "zarr")])
def test_names_on_s3_are_not_patterns(name, ending, bucket):
    put(bucket, "in.zarr", f"scans/{name}-in.zarr")
    put(bucket, save_zarr("other.zarr", IMAGE // 2), "scans/slide2-in.zarr")
    convert("other.zarr", f"s3://scans/slide2.{ending}")
    before, out = objects(bucket, "scans"), f"s3://scans/{name}.{ending}"
    for source in ("other.zarr", f"s3://scans/{name}-in.zarr"):
        convert(source, out, overwrite=True)
    assert before.items() <= objects(bucket, "scans").items()
    assert np.array_equal(convert(out, None), IMAGE) and cli("verify", out).code == 0


def test_a_name_that_fsspec_would_cut_short_is_refused(bucket):
    assert_refused(cli("convert", "in.zarr", "s3://scans/a.zarr::b.zarr", "--overwrite"), "'::'")


def test_names_on_a_disk_are_not_patterns():
    other = files(convert("in.zarr", "slide2.zarr"))
    for _ in range(2):
        out = convert("in.zarr", "slide[2].zarr", overwrite=True)
    assert files("slide2.zarr") == other and cli("verify", out).code == 0


def refusing(part, *, silently=False):
    """S3 answers a bulk delete with 200, whatever it refuses."""

    def rule(request, usual):
        if "delete" in request.args and part.encode() in request.get_data():
            error = "<Error><Key>a key</Key><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"
            return Response(f"<DeleteResult>{'' if silently else error}</DeleteResult>", mimetype="text/xml")
        if "delete" in request.args:
            request.environ["wsgi.input"] = io.BytesIO(request.get_data())
        return s3_error("AccessDenied", 403) if request.method == "DELETE" else None

    return rule


@pytest.mark.parametrize("silently", [False, True])
def test_a_refused_delete_leaves_the_old_output_whole(silently, s3, bucket):
    out = "s3://scans/out.zarr"
    convert("in.zarr", out)
    before = objects(bucket, "scans/out.zarr")
    s3.rule = refusing("", silently=silently)
    assert_refused(cli("denoise", "in.zarr", out, "--overwrite"), "Cannot replace", "delete")
    assert objects(bucket, "scans/out.zarr") == before and cli("verify", out).code == 0


def test_a_removal_that_stopped_halfway_can_be_finished(s3, bucket):
    put(bucket, "in.zarr", "scans/out.zarr")
    s3.rule = refusing("out.zarr/c/")
    assert_refused(cli("convert", "in.zarr", "s3://scans/out.zarr", "--overwrite"), "Cannot replace")
    assert not bucket.exists("scans/out.zarr/zarr.json")
    s3.reset()
    convert("in.zarr", "s3://scans/out.zarr", overwrite=True)
    assert objects(bucket, "scans/out.zarr") == files(convert("in.zarr", "fresh.zarr"))


def test_keys_that_may_not_delete_can_still_run_jobs(s3, bucket):
    s3.rule = refusing("")
    for _ in range(2):
        out = nltile.denoise("in.zarr", model="nltv", out="s3://scans/out.tif")
    assert np.array_equal(convert(out, None), nltile.denoise(IMAGE, model="nltv"))


@pytest.mark.parametrize("name", ["a.zarr", "a.zarr/0", "a.tif"])
@pytest.mark.parametrize("spelling", ["s3a://scans", "s3://scans/", "{http}/scans"])
def test_the_input_under_another_spelling_is_kept(spelling, name, s3, bucket):
    out = name.removesuffix("/0")
    put(bucket, convert("in.zarr", out), f"scans/{out}")
    public = {
        "Effect": "Allow",
        "Principal": "*",
        "Action": "s3:GetObject",
        "Resource": "arn:aws:s3:::scans/*",
    }
    bucket.call_s3("put_bucket_policy", Bucket="scans", Policy=json.dumps({"Statement": [public]}))
    before = objects(bucket, "scans")
    ran = cli("denoise", f"{spelling.format(http=s3.url)}/{name}", f"s3://scans/{out}", "--overwrite")
    assert_refused(ran, "does not exist" if spelling.endswith("/") else "the input")
    assert objects(bucket, "scans") == before


def test_a_folder_that_is_also_on_the_web(web):
    before = files("in.zarr")
    assert_refused(cli("denoise", f"{web.url}/in.zarr", "in.zarr", "--overwrite"), "probably is the input")
    assert files("in.zarr") == before


def test_a_result_that_is_then_read_from_the_web(web):
    before = files(convert(f"{web.url}/in.zarr", "scan.zarr"))
    assert_refused(
        cli("denoise", f"{web.url}/scan.zarr", "scan.zarr", "--overwrite"), "probably is the input"
    )
    assert files("scan.zarr") == before


@pytest.mark.parametrize("scheme", ["file", "local"])
def test_a_url_of_the_disk(scheme, tmp_path):
    assert_refused(cli("denoise", f"{scheme}://{tmp_path}/in.zarr", "in.zarr", "--overwrite"), "is the input")


def test_an_output_whose_metadata_is_torn_can_be_replaced():
    (convert("in.zarr", "out.zarr") / "zarr.json").write_bytes(b"")
    assert cli("denoise", "in.zarr", "out.zarr", "--overwrite").code == 0


def test_an_attribute_on_a_level_stops_an_overwrite():
    zarr.open_array(convert("in.zarr", "out.zarr") / "0").attrs["note"] = "mine"
    assert_refused(cli("denoise", "in.zarr", "out.zarr", "--overwrite"), "'note'")


def test_a_copy_that_nltile_made_from_the_web_can_be_replaced(web):
    convert("in.zarr", "served.zarr")
    for _ in range(2):
        assert cli("convert", f"{web.url}/served.zarr", "copy.zarr", "--overwrite").code == 0


def test_a_mounted_bucket_is_told_from_an_upload(bucket, tmp_path, monkeypatch):
    put(bucket, "in.zarr", "scans/in.zarr")
    with monkeypatch.context() as patch:
        mount = SimpleNamespace(mountpoint=str(tmp_path), fstype="fuse.s3fs")
        patch.setattr(psutil, "disk_partitions", lambda all: [mount])
        assert_refused(
            cli("denoise", "in.zarr", "s3://scans/in.zarr", "--overwrite"), "probably is the input"
        )
    assert cli("denoise", "in.zarr", "s3://scans/in.zarr", "--overwrite").code == 0


@pytest.mark.parametrize(
    ("lazy", "out"),
    [
        (lambda: da.from_zarr("in.zarr")[::-1] // 2, "in.zarr"),
        (lambda: tifffile.memmap("in.tif")[5:], "in.tif"),
        (lambda: zarr.open_array("s3://scans/in.zarr", mode="r"), "s3://scans/in.zarr"),
    ],
)
def test_an_array_that_reads_from_the_output(lazy, out, bucket):
    tifffile.imwrite("in.tif", IMAGE)
    put(bucket, "in.zarr", "scans/in.zarr")
    with pytest.raises(nltile.InputError, match="is the input"):
        convert(lazy(), out, overwrite=True)


def test_the_preview_is_not_written_over_the_input():
    before = convert("in.zarr", "a.preview.png").read_bytes()
    assert_refused(cli("denoise", "a.preview.png", "a.zarr", "--preview"), "is the input")
    assert Path("a.preview.png").read_bytes() == before


def test_scratch_is_not_kept_inside_the_input():
    assert_refused(cli("denoise", "in.zarr", "out.zarr", "--work-dir", "in.zarr/work"), "outside the input")


def test_a_foreign_image_is_replaced():
    save_zarr("old.zarr", IMAGE, zarr_format=2)
    assert np.array_equal(level(convert("in.zarr", "old.zarr", overwrite=True)), IMAGE)
