"""`nltile psf`, on beads that are drawn from a known PSF."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from nltile.images.opening import Source
from nltile.images.voxels import voxel_size
from nltile.job.tasks import DeblurJob
from nltile.run import making_psf
from nltile.run.request import Request
from tests.helpers import assert_refused, cli
from tests.points import FWHM, centred, cone, distance, photographed, spot

pytestmark = pytest.mark.usefixtures("in_tmp")

WIDTHS = (2.0, 1.4, 1.1)
ALONE = [(14.3, 20.5, 20.2), (16.8, 21.1, 63.6), (13.5, 64.4, 21.9), (17.1, 63.7, 64.5), (15.6, 105.2, 20.7)]


def stored(path):
    image = Source(path).open()
    return image.read(image.header.box), voxel_size(image.header)


def field(places, shape=(32, 128, 128), widths=WIDTHS):
    return sum(2000 * spot(shape, place, widths) for place in places)


def test_only_whole_single_beads_count_however_the_stack_is_cut(monkeypatch):
    neighbours, cut = [(15, 20, 100), (15, 26, 104)], [(1, 64, 105)]
    clumps = [(15, 105, 62), (15, 105.5, 62.5), (15, 85, 85), (15, 85, 87.6)]
    light = field(ALONE + neighbours + cut + clumps) + 4 * field([(15, 105, 105)])
    beads = np.minimum(photographed(light), 4095)
    beads[:, 28, 24] = beads[9, 45, 45] = 4000
    np.save("beads.npy", beads)
    facts = cli("psf", "beads.npy", "psf.tif", "--spacing", "0.3,0.1,0.1", "--json").json()["channels"][0]
    assert facts["beads"] == 5
    assert facts["left_out"] == {"saturated": 1, "at a face": 1, "crowded": 2, "clumped": 2}
    np.testing.assert_allclose(list(facts["fwhm_px"].values()), FWHM * np.array(WIDTHS), rtol=0.03)
    assert facts["fwhm_um"]["z"] == pytest.approx(0.3 * FWHM * 2, rel=0.02)
    kernel, voxel = stored("psf.tif")
    assert kernel.dtype == np.float32 and voxel == (0.3, 0.1, 0.1)
    assert distance(kernel[0], centred((21, 21, 21), WIDTHS)) < 0.02
    taken = Request.open(DeblurJob(beads, "psf.tif", axes="zyx")).task.psf
    assert distance(taken[0], kernel[0]) < 2e-3
    monkeypatch.setattr(making_psf, "PIECE", (64, 16))
    assert cli("psf", "beads.npy", "pieces.zarr").code == 0
    assert distance(stored("pieces.zarr")[0][0], kernel[0]) < 1e-3


def test_lobes_along_the_axis_are_no_beads():
    bead, lobe = (field([(z, 20, 20)], (40, 41, 41)) for z in (14, 25))
    np.save("bead.npy", photographed(bead + 0.15 * lobe))
    assert "beads    1 used\n" in cli("psf", "bead.npy", "psf.tif").out


def test_widefield_beads_keep_their_cone():
    truth = cone((33, 129, 129), (0.25, 0.1, 0.1), 1.2, 1.333, 0.52)
    light = np.zeros((29, 150, 150))
    for y, x in (30.5, 35.2), (38.3, 110.6), (112.8, 70.1):
        shift = -2.3, y - 64, x - 64
        light += ndimage.shift(np.pad(truth, [(0, 0), (0, 21), (0, 21)]), shift, order=2)[:29].clip(0)
    np.save("beads.npy", photographed(20000 * light))
    facts = cli("psf", "beads.npy", "psf.tif", "--json").json()["channels"][0]
    assert (facts["beads"], facts["left_out"]) == (3, {})
    kernel = stored("psf.tif")[0][0]
    box = tuple(slice((a - b) // 2, (a + b) // 2) for a, b in zip(truth.shape, kernel.shape, strict=True))
    assert len(kernel) > 20 and distance(kernel, truth[box]) < 0.08


def test_a_plane_with_channels():
    planes = [field([place[1:] for place in ALONE], (128, 128), (width, width)) for width in (1.2, 2)]
    sizes = {"axes": "CYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    tifffile.imwrite("beads.ome.tif", photographed(np.stack(planes)), metadata=sizes)
    ran = cli("psf", "beads.ome.tif", "psf.zarr")
    assert ran.out.count("5 used") == 2 and "y 0.28" in ran.out and "µm" in ran.out
    kernel = Request.open(DeblurJob("beads.ome.tif", "psf.zarr")).task.psf
    assert distance(kernel[1], centred((21, 21), (2, 2))) < 0.02


def test_a_description():
    words = "widefield:na=0.2,wavelength=500"
    facts = cli("psf", words, "psf.tif", "--spacing", "0.3,0.3", "--json").json()
    assert facts["axes"] == "yx"
    assert facts["channels"][0]["fwhm_um"]["x"] == pytest.approx(0.514 * 0.5 / 0.2, rel=0.03)
    assert_refused(cli("psf", words, "other.tif"), "--spacing")


def test_an_output_is_replaced_only_if_asked():
    assert cli("psf", "gaussian:1,1,1", "psf.zarr", "--spacing", "1,1,1").code == 0
    again = "psf", "gaussian:1,1,1", "psf.zarr", "--spacing", "2,1,1"
    assert_refused(cli(*again), "--overwrite")
    assert cli(*again, "--overwrite").code == 0
    assert stored("psf.zarr")[1] == (2, 1, 1)


def test_refusals():
    empty = photographed(np.zeros((12, 64, 64)))
    empty[:, 20, 20] = 9000
    tifffile.imwrite("empty.tif", empty)
    before = Path("empty.tif").read_bytes()
    assert_refused(cli("psf", "empty.tif", "psf.tif"), "No beads")
    assert_refused(cli("psf", "empty.tif", "empty.tif", "--overwrite"), "is the input")
    np.save("cut.npy", photographed(field([(0, 30, 30)], (12, 64, 64))))
    assert_refused(cli("psf", "cut.npy", "psf.tif"), "1 at a face")
    assert Path("empty.tif").read_bytes() == before and not list(Path().glob("psf*"))
