"""Buckets and web servers as they really are: restricted, public, busy, and charged by the byte."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from werkzeug.wrappers import Response

import nltile
from nltile.images import inventory
from nltile.images.opening import Source
from nltile.images.s3 import S3
from nltile.images.tiff import array as tiff_array
from nltile.state import fingerprint
from tests.helpers import as_bytes, assert_refused, cli, convert, grey, level, noisy, save_zarr
from tests.servers import put, s3_error

IMAGE = as_bytes(noisy(grey(60, 150)))
SPARSE = np.where(np.arange(150) < 100, IMAGE, 0)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_zarr("sparse.zarr", SPARSE)
    tifffile.imwrite("in.tif", IMAGE, tile=(16, 16))
    Image.fromarray(IMAGE).save("in.png")


def forbidding_the_absent(usual):
    answer = usual()
    return s3_error("AccessDenied", 403) if answer.status_code == 404 else answer


@pytest.mark.filterwarnings("ignore:.*chunks are absent")
@pytest.mark.parametrize(
    ("source", "out", "image"), [("sparse.zarr", "out.zarr", SPARSE), ("in.png", "out.tif", IMAGE)]
)
def test_keys_that_may_touch_one_prefix(source, out, image, s3, bucket):
    put(bucket, source, f"scans/alice/{source}")

    def rule(request, usual):
        own = request.path.startswith("/scans/alice/") or request.args.get("prefix", "").startswith("alice/")
        return (
            forbidding_the_absent(usual) if own or "delete" in request.args else s3_error("AccessDenied", 403)
        )

    s3.rule, out = rule, f"s3://scans/alice/{out}"
    for _ in range(2):
        nltile.denoise(f"s3://scans/alice/{source}", sigma=0, out=out, overwrite=True)
    assert np.array_equal(nltile.denoise(out, sigma=0), image) and cli("verify", out).code == 0
    assert_refused(cli("convert", source, "s3://scans/bob/out.zarr"), "Cannot write")


def test_a_chunk_that_is_listed_but_forbidden_is_not_blank(s3, bucket):
    put(bucket, "sparse.zarr", "scans/in.zarr")
    s3.rule = lambda request, usual: s3_error("AccessDenied", 403) if request.path.endswith("c/0/1") else None
    assert_refused(cli("convert", "s3://scans/in.zarr", "out.zarr"), "Cannot read")


@pytest.mark.parametrize("listable", [True, False])
def test_a_public_bucket(listable, s3, bucket, monkeypatch):
    put(bucket, "sparse.zarr", "scans/in.zarr")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    assert_refused(cli("info", "s3://scans/in.zarr"), "NLTILE_ANONYMOUS")

    def rule(request, usual):
        if request.authorization or (not listable and "list-type" in request.args):
            return s3_error("AccessDenied", 403)
        request.environ["HTTP_AUTHORIZATION"] = "AWS4-HMAC-SHA256 Credential=key/0/us-east-1/s3/aws4_request"
        return usual() if listable else forbidding_the_absent(usual)

    s3.rule = rule
    S3.clear_instance_cache()
    monkeypatch.setenv("NLTILE_ANONYMOUS", "maps,scans")
    ran = cli("convert", "s3://scans/in.zarr", "out.zarr")
    assert "2 of 6 chunks are absent" in ran.err and np.array_equal(level("out.zarr"), SPARSE)


@pytest.mark.filterwarnings("ignore:.*chunks are absent")
@pytest.mark.parametrize(("name", "image"), [("sparse.zarr", SPARSE), ("in.tif", IMAGE), ("in.png", IMAGE)])
def test_a_busy_web_server(name, image, web, impatient):
    asked = {}

    def rule(request, usual):
        """Three of four requests for a thing fail."""
        key = request.path, request.headers.get("Range")
        asked[key] = asked.get(key, 0) + 1
        return Response(status=503) if asked[key] % 4 else None

    web.rule = rule
    assert np.array_equal(level(nltile.denoise(f"{web.url}/{name}", sigma=0, out="out.zarr")), image)


def test_a_web_server_that_stays_down_is_not_taken_for_an_absent_file(web, impatient):
    web.rule = lambda request, usual: Response(status=503)
    assert_refused(cli("info", f"{web.url}/in.tif"), "503")
    assert web.calls["/in.tif"] == 6


def test_a_web_server_that_forbids_what_is_absent(web):
    web.rule = lambda request, usual: forbidding_the_absent(usual)
    ran = cli("convert", f"{web.url}/sparse.zarr", "out.zarr")
    assert "2 of 6 chunks are absent" in ran.err and np.array_equal(level("out.zarr"), SPARSE)
    web.rule = lambda request, usual: Response(status=403) if "/c/" in request.path else None
    assert_refused(cli("convert", f"{web.url}/sparse.zarr", "black.zarr"), "forbids every chunk")


def test_forbidden_chunks_are_noticed_in_a_sample_too(web, monkeypatch):
    monkeypatch.setattr(inventory, "MOST_PROBED", 0)
    source = f"{web.url}/sparse.zarr"
    web.rule = lambda request, usual: forbidding_the_absent(usual)
    assert "forbids some chunks" in cli("convert", source, "out.zarr").err
    web.rule = lambda request, usual: Response(status=403) if "/c/" in request.path else None
    for command in (
        ["convert", source, "black.zarr"],
        ["denoise", source, "o.zarr", "--preview"],
        ["info", source],
    ):
        assert_refused(cli(*command), "forbids every chunk")


def test_keys_that_are_good_only_inside_the_output(s3, bucket):
    def rule(request, usual):
        key = request.args.get("prefix") or request.path.removeprefix("/scans/")
        allowed = key.startswith(("out.zarr/", "out.zarr.nltile/")) or "delete" in request.args
        return None if allowed else s3_error("AccessDenied", 403)

    s3.rule = rule
    assert [cli("convert", "in.tif", "s3://scans/out.zarr", "--overwrite").code for _ in range(2)] == [0, 0]


@pytest.mark.parametrize("tag", ["ETag", "etag", "md5Hash"])
def test_a_changed_object_is_noticed_by_any_stores_tag(tag, bucket, monkeypatch):
    put(bucket, "in.tif", "scans/in.tif")
    command = ["convert", "s3://scans/in.tif", "out.zarr"]
    for version, code in (("1", 0), ("1", 0), ("2", 2)):
        monkeypatch.setattr(
            fingerprint, "listing", lambda _, version=version: {"": {"size": 9, tag: version}}
        )
        assert cli(*command).code == code


@pytest.mark.parametrize(("code", "status"), [("MissingContentMD5", 400), ("NotImplemented", 501)])
def test_a_store_that_refuses_bulk_deletes(code, status, s3, bucket):
    s3.rule = lambda request, usual: s3_error(code, status) if "delete" in request.args else None
    convert(SPARSE, "s3://scans/out.zarr", tile=75)
    assert np.array_equal(
        nltile.denoise(convert(IMAGE, "s3://scans/out.zarr", overwrite=True), sigma=0), IMAGE
    )
    assert not bucket.exists("scans/out.zarr/0/c/0/1") and not bucket.exists(
        "scans/out.zarr.nltile/driver.json"
    )


def share_fetched(s3, bucket, shape, layout, *flags):
    image = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    tifffile.imwrite("big.tif", image, **layout)
    put(bucket, "big.tif", "scans/big.tif")
    s3.reset()
    assert cli("convert", "s3://scans/big.tif", "out.zarr", *flags).code == 0
    assert np.array_equal(level("out.zarr"), image)
    return s3.sent["/scans/big.tif"] / Path("big.tif").stat().st_size


@pytest.mark.parametrize(
    "layout", [{"tile": (256, 256)}, {"tile": (240, 240), "compression": "zlib"}, {"rowsperstrip": 1}]
)
def test_a_small_tiff_is_fetched_once(layout, s3, bucket):
    assert share_fetched(s3, bucket, (1500, 2000), layout) < 1.05
    assert s3.calls["/scans/big.tif"] < 150


@pytest.mark.lengthy
def test_workers_fetch_only_their_own_part_of_a_large_tiff(s3, bucket):
    assert share_fetched(s3, bucket, (4096, 4096), {"tile": (128, 128)}, "--tile", 1024, "--workers", 2) < 1.5
    assert Source("s3://scans/big.tif").open().found.random_access


def test_overlapping_halos_are_fetched_once(s3, bucket, monkeypatch):
    monkeypatch.setattr(tiff_array, "LARGEST_SAMPLE", np.inf)
    tifffile.imwrite("big.tif", as_bytes(noisy(grey(1024, 1024))), tile=(128, 128))
    put(bucket, "big.tif", "scans/big.tif")
    nltile.denoise("s3://scans/big.tif", sigma=20, model="nlmeans", tile=256)
    assert s3.sent["/scans/big.tif"] < 1.05 * Path("big.tif").stat().st_size
