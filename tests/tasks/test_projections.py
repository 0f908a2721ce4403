"""Tomography from a detector's own frames."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

import nltile
from nltile.images.folder import StoredFolder
from nltile.images.image import Image as Lazy
from nltile.job.tasks import TomographyJob
from nltile.run import input_copies
from nltile.run.request import Request
from tests.helpers import assert_refused, cli, level, on

WIDTH, CENTRE = 48, 21.7
HALF_TURN = np.arange(0, 180, 3.0)
DISCS = [(0, 0, 17, 0.02), (-6, 5, 5, 0.03), (8, -4, 4, -0.015), (3, 9, 2.5, 0.04)]  # y, x, radius, density
DENSITIES = np.array([1, 0.5, 1.5])  # by slice
FAST = {"preset": "fast"}


def chords(degrees, centre=CENTRE, zoom=1, width=WIDTH):
    """Exact line integrals, as (angle, z, x), with four rays to a pixel."""
    angles, at = np.radians(degrees)[:, None], (np.arange(4 * width) - 1.5) / 4 - centre
    lines = sum(
        2
        * density
        * np.sqrt(np.maximum(r**2 - (at / zoom - x * np.cos(angles) + y * np.sin(angles)) ** 2, 0))
        for y, x, r, density in DISCS
    )
    return lines.reshape(len(angles), 1, width, 4).mean(axis=3) * DENSITIES[:, None]


def recorded(lines):
    """Projections, flats and darks, as counts with noise, from pixels that differ."""
    rng = np.random.default_rng(0)
    beam, dark = rng.uniform(1e4, 3e4, lines.shape[1:]), rng.uniform(500, 3000, lines.shape[1:])
    means = beam * np.exp(-lines), np.tile(beam, (20, 1, 1)), np.zeros((4, *beam.shape))
    return [rng.poisson(mean + dark).astype(np.uint16) for mean in means]


def error(slices):
    """The RMS, over the body's density."""
    y, x = (np.indices((4 * WIDTH, 4 * WIDTH)) - 1.5) / 4 - WIDTH // 2
    fine = sum(density * (np.hypot(y - down, x - across) < r) for down, across, r, density in DISCS)
    truth = fine.reshape(WIDTH, 4, WIDTH, 4).mean(axis=(1, 3)) * DENSITIES[:, None, None]
    return np.sqrt(np.mean((slices - truth) ** 2)) / DISCS[0][3]


COUNTS, FLATS, DARKS = recorded(chords(HALF_TURN))
GOOD = 0.09


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, frames in [("counts", COUNTS), ("flats", FLATS), ("darks", DARKS), ("narrow", FLATS[..., 1:])]:
        tifffile.imwrite(f"{name}.tif", frames, imagej=True)
    exchange("bare.h5", data=COUNTS)
    return tmp_path


def exchange(path, **datasets):
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file[f"exchange/{name}"] = values


@pytest.mark.parametrize("fields", [(FLATS, DARKS), (FLATS.mean(axis=0), DARKS[0])])
def test_counts_become_slices(fields):
    slices = nltile.tomography(COUNTS, flats=fields[0], darks=fields[1], **FAST)
    assert slices.dtype == np.float32 and slices.shape == (3, WIDTH, WIDTH) and error(slices) < GOOD


def test_sinograms_take_flats_too():
    given = {"flats": FLATS, "darks": DARKS, "centre": CENTRE}
    assert error(nltile.tomography(COUNTS.transpose(1, 0, 2), axes="zyx", **given, **FAST)) < GOOD
    for flats in (FLATS[:, 0], FLATS[:, 0].mean(axis=0)):
        one = nltile.tomography(COUNTS[:, 0], flats=flats, darks=DARKS[:, 0], **FAST)
        assert error(one * DENSITIES[:, None, None]) < GOOD


def test_dead_pixels_and_rays_without_light_are_left_out():
    counts, flats = COUNTS.copy(), FLATS.copy()
    for frames in (counts, flats):
        frames[..., 15] = DARKS[0, :, 15]
        frames[..., 30] = 0
    counts[np.random.default_rng(0).random(counts.shape) < 0.01] = 0
    counts[20] = 0
    assert error(nltile.tomography(counts, flats=flats, darks=DARKS, **FAST)) < 1.3 * GOOD


@pytest.mark.parametrize(
    ("degrees", "centre", "zoom"),
    [
        (np.arange(0, 180, 1.5), 70.3, 3),
        (np.arange(0, 180, 4.0), 58.85, 3),
        (np.linspace(90, -90, 91), 61.5, 3),
        (np.arange(0, 180, 1.0), 66.1, 5),  # wider than the view
        (np.arange(0, 360, 3.0), 57.25, 3),
        (np.arange(121) * 360 / 121, 22.6, 5),  # half of it in view
        (np.arange(150) * 137.508, 66.8, 3),
    ],
)
def test_the_centre_is_found(degrees, centre, zoom):
    drift = np.linspace(0, 0.05, len(degrees))[:, None, None]
    counts, flats, darks = recorded(chords(degrees, centre, zoom, 128) + drift)
    survey = Request.open(TomographyJob(counts, degrees, flats=flats, darks=darks)).task.survey()
    assert survey.learnt["centre"] == pytest.approx(centre, abs=0.15)
    assert survey.learnt["cut off"] == (zoom > 3)


@pytest.mark.parametrize("photons", [1000, 10_000])
def test_the_noise_is_that_of_rays_through_the_object(photons):
    lines = 3 * chords(np.arange(180.0), 64, 3, 128)[:, 0]
    counts = np.random.default_rng(0).poisson(photons * np.exp(-lines))
    survey = Request.open(TomographyJob(counts, flats=np.full(128, photons))).task.survey()
    long = (-np.log(counts / photons) - lines)[lines > np.percentile(lines, 85)]
    assert survey.sigma[0] == pytest.approx(long.std(), rel=0.2)


def test_sinograms_have_their_centre_found_only_on_request():
    sinograms = np.tile(chords(HALF_TURN).transpose(1, 0, 2), (30, 1, 1))
    sinograms[:50] = 0
    for given, expected in [(None, WIDTH // 2), ("auto", CENTRE)]:
        survey = Request.open(TomographyJob(sinograms, centre=given)).task.survey()
        assert survey.learnt["centre"] == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize("unit", [np.degrees, np.asarray])
def test_data_exchange_needs_no_options(unit, here, client):
    turn = np.arange(0, 360, 5.0)
    counts, flats, darks = recorded(chords(turn))
    exchange("scan.h5", data=counts, data_white=flats, data_dark=darks, theta=unit(np.radians(turn)))
    result = cli("tomography", "scan.h5", "out.zarr", "--preset", "fast", "--json", *on(client))
    centre = zarr.open_group("out.zarr").attrs["nltile"]["survey"]["learnt"]["centre"]
    assert float(result.json()["centre"]) == centre == pytest.approx(CENTRE, abs=0.1)
    assert error(level("out.zarr")) < GOOD and "--series" not in result.err


def test_a_job_file_and_flats_that_change(here, client):
    lines = 'task="tomography"', 'input="counts.tif"', 'out="out.zarr"', 'flats="flats.tif"'
    Path("job.toml").write_text("\n".join([*lines, 'darks="darks.tif"', 'centre="auto"', 'preset="fast"']))
    assert "centre: 21." in cli("run", "job.toml", *on(client)).out
    assert error(level("out.zarr")) < GOOD
    assert "already finished" in cli("resume", "out.zarr", *on(client)).out
    tifffile.imwrite("flats.tif", FLATS + 1, imagej=True)
    assert_refused(cli("resume", "out.zarr", *on(client)), "the flats has changed")


def test_a_slice_reads_only_its_own_row(monkeypatch):
    task = Request.open(TomographyJob(COUNTS, flats=FLATS, darks=DARKS)).task
    sizes, read = [], Lazy.read
    monkeypatch.setattr(Lazy, "read", lambda image, box: sizes.append(box.volume) or read(image, box))
    lines = task.reader(2)("input", task.image.header.box.at(0))
    np.testing.assert_allclose(lines[0], chords(HALF_TURN)[:, 2], atol=0.12)
    assert sum(sizes) == (COUNTS.size + FLATS.size + DARKS.size) // 3


def test_projections_that_must_be_copied_are_read_once(here, monkeypatch):
    for number, frame in enumerate(COUNTS):
        Image.fromarray(frame).save(f"frame{number:02}.png")
    image = Request.open(TomographyJob("frame*.png", flats=FLATS)).images["input"]
    boxes, read = [], image.read
    monkeypatch.setattr(image, "read", lambda box: boxes.append(box) or read(box))
    monkeypatch.setattr(input_copies, "BAND_BYTES", 7 * COUNTS[0].nbytes)
    staged = input_copies.InputCopy(image, StoredFolder(here), "copy.zarr")
    staged.ensure(lambda: None)
    copy = staged.source.open()
    np.testing.assert_array_equal(copy.read(copy.header.box)[0], COUNTS.transpose(1, 0, 2))
    assert [box.top for box in boxes] == list(range(0, len(COUNTS), 7))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("counts.tif --darks darks.tif", "only with flats"),
        ("counts.tif --flats narrow.tif", "frames of 3 × 48"),
        ("counts.tif --flats darks.tif --darks flats.tif", "brighter than the darks"),
        ("counts.tif --flats flats.tif --angles 0:120", "give it with --centre"),
        ("counts.tif --flats flats.tif --angles 0:180:50", "(angle, z, x)"),
        ("counts.tif --flats flats.tif --centre middle", "auto or a number"),
        ("counts.tif --flats flats.tif --angles bare.h5", "holds no angles"),
        ("bare.h5 --flats bare.h5", "no flats beside them"),
        ("flats.tif --flats flats.tif", "no flats beside them"),
        ("darks.tif --centre auto --angles 0:360 --axes yzx", "do not mirror"),
    ],
)
def test_refusals(arguments, words, here):
    source, *flags = arguments.split()
    assert_refused(cli("tomography", source, "out.zarr", *flags), words)
    assert not Path("out.zarr").exists()


@pytest.mark.parametrize("place", [np.s_[20], np.s_[:, 1, 25], np.s_[:, :, 30:32], np.s_[7, 0, 18]])
def test_frames_and_pixels_that_saw_no_beam_are_left_out(place):
    counts = COUNTS.copy()
    counts[place] = np.broadcast_to(DARKS[0] + 3, counts.shape)[place]
    assert error(nltile.tomography(counts, flats=FLATS, darks=DARKS, centre=CENTRE, **FAST)) < 1.1 * GOOD


def test_a_dead_column_in_transmission_is_left_out():
    light = np.exp(-chords(HALF_TURN)).swapaxes(0, 1)
    light[::2, :, 25] = 0
    light[1, :, 25] = 1e-3
    assert error(nltile.tomography(light, transmission=True, centre=CENTRE, axes="zyx", **FAST)) < 2 * GOOD


def test_mistaken_flats_and_angles_are_pointed_out(here, in_threads):
    with pytest.raises(nltile.InputError, match="brighter than the flats"):
        nltile.tomography(COUNTS, flats=DARKS)
    np.save("lines.npy", chords(HALF_TURN)[:, 0])
    np.savetxt("angles.txt", np.radians(HALF_TURN))
    ran = cli("tomography", "lines.npy", "out.zarr", "--angles", "angles.txt", "--preset", "fast")
    assert "radians" in ran.err and "Angles: 60, from 0° to 3.08923°" in ran.err
