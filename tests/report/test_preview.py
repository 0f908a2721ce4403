"""The preview sheet."""

import numpy as np
import pytest
from PIL import Image

import nltile
from nltile.models.tv import TV
from nltile.report import preview
from tests.helpers import as_bytes, assert_refused, cli, colour, grey, noisy, psnr, save_zarr

SCAN = as_bytes(noisy(colour(300, 600)))


def test_preview(tmp_path):
    scan = save_zarr(tmp_path / "in.zarr", SCAN)
    facts = cli(
        "denoise", scan, tmp_path / "out.zarr", "--preview", "--region", "20:220,100:300", "--json"
    ).json()
    assert facts["seconds"] > 0 and sorted(path.name for path in tmp_path.iterdir()) == [
        "in.zarr",
        "out.preview.png",
    ]
    panels = [np.asarray(Image.open(facts["preview"]))[24:224, 6 + 206 * n : 206 + 206 * n] for n in range(5)]
    assert np.array_equal(panels[0], SCAN[20:220, 100:300])
    assert np.array_equal(panels[2], nltile.denoise(SCAN)[20:220, 100:300])
    assert psnr(panels[1], panels[0]) > psnr(panels[2], panels[0]) > psnr(panels[3], panels[0])
    assert np.corrcoef(panels[4].ravel(), (panels[0] - panels[2].astype(float)).ravel())[0, 1] > 0.99
    assert_refused(
        cli("denoise", scan, tmp_path / "out.zarr", "--preview", "--region", "0:900,0:10"), "must lie within"
    )


@pytest.mark.parametrize(
    "command", ["upscale --factor 2", "demosaic --pattern RGGB", "tomography", "deblur --psf box:3"]
)
def test_every_kind_of_task_can_be_previewed(command, tmp_path):
    scan = save_zarr(tmp_path / "in.zarr", noisy(grey()[60:100, 40:90]))
    sheet = Image.open(
        cli(*command.split(), scan, tmp_path / "out.zarr", "--preview", "--json").json()["preview"]
    )
    panels = [np.asarray(sheet)[24:60, 6 + 206 * n : 46 + 206 * n] for n in range(5)]
    assert all(panel.std() > 2 for panel in panels)


@pytest.mark.lengthy
def test_a_preview_of_inpainting_shows_the_hole(tmp_path):
    image, mask = as_bytes(grey(300, 900)), np.zeros((300, 900), np.uint8)
    image[:, 500:], mask[100:110, 850:860] = 90, 1
    image[mask > 0] = 255
    paths = [save_zarr(tmp_path / name, array) for name, array in (("in.zarr", image), ("mask.zarr", mask))]
    ran = cli("inpaint", paths[0], tmp_path / "out.zarr", "--mask", paths[1], "--preview", "--json")
    row = np.asarray(Image.open(ran.json()["preview"]))[24:280, :, 0]
    assert (row[:, 6:262] > 250).sum() == 100 and np.ptp(row[:, 530:786]) < 3
    assert (row[:, 1316:1572] == 255).sum() == 40  # the outline


def middle_panel(ran, side):
    return np.asarray(Image.open(ran.json()["preview"]))[24 : 24 + side, 418 : 418 + side]


def test_a_preview_has_the_whole_jobs_weight(tmp_path):
    image = as_bytes(noisy(colour(40, 400), 8))
    image[:, 200:] = as_bytes(noisy(colour(40, 200), 20))
    flags = ["--sigma", 8, "--fidelity", "constrained", "--preset", "fast", "--region", ":,:40"]
    ran = cli(
        "denoise", save_zarr(tmp_path / "in.zarr", image), tmp_path / "o.zarr", *flags, "--preview", "--json"
    )
    whole = nltile.denoise(image, sigma=8, fidelity="constrained", preset="fast")
    assert psnr(middle_panel(ran, 40), whole[:, :40]) > 60 and not ran.err


@pytest.mark.lengthy
def test_a_preview_inside_a_wide_hole(tmp_path):
    y, x = np.indices((400, 400))
    holes = (abs(y - 200) < 190) & (abs(x - 200) < 190)
    image = as_bytes(np.dstack([0.6 * x, 0.6 * y, 0.3 * (x + y)]) * ~holes[..., None])
    flags = [
        "--mask",
        save_zarr(tmp_path / "mask.zarr", holes),
        "--preset",
        "fast",
        "--region",
        "140:170,230:260",
    ]
    ran = cli(
        "inpaint", save_zarr(tmp_path / "in.zarr", image), tmp_path / "o.zarr", *flags, "--preview", "--json"
    )
    assert psnr(middle_panel(ran, 30), nltile.inpaint(image, holes, preset="fast")[140:170, 230:260]) > 55


def test_a_preview_of_a_large_scan_says_where_its_weight_comes_from(tmp_path, monkeypatch):
    monkeypatch.setattr(preview, "FIELD", 100)
    tiles, denoise = [], TV.denoise
    monkeypatch.setattr(TV, "denoise", lambda *given: tiles.append(given[3].core) or denoise(*given))
    flags = ["--model", "tv", "--region", "0:20,0:20", "--preview"]
    ran = cli("denoise", save_zarr(tmp_path / "in.zarr", SCAN), tmp_path / "out.zarr", *flags)
    assert "weight to 0:100,0:100 alone" in ran.err and tiles[0].plane_shape == (100, 100)
