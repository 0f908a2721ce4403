"""The PSF that a job gets from an array, a file or a description."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from nltile.errors import InputError
from nltile.images.header import Header
from nltile.images.opening import Source
from nltile.images.voxels import voxel_size
from nltile.job.tasks import DeblurJob, DegradeJob, DenoiseJob, UpscaleJob
from nltile.operators.diffraction import Microscope
from nltile.run.request import Request
from nltile.tasks.psf import spread, spreads
from tests.helpers import cli
from tests.points import centred, cone, distance, photographed, spot

SIZES = {"t": 2, "c": 2, "z": 20, "y": 40, "x": 40}
WIDTHS = (2.2, 1.6, 1.3)
OPTICS = "widefield:na=1.4,wavelength=520"
SPACING = (0.3, 0.1, 0.1)


def psf_of(psf, axes="zyx", kind=DeblurJob, **options):
    image = np.zeros([SIZES[axis] for axis in axes], np.uint8)
    return Request.open(kind(image, psf=psf, axes=axes, **options)).task.psf


def test_a_gaussian_has_its_three_widths():
    kernel = psf_of("gaussian:2.2,1.6,1.3")
    assert kernel.shape == (1, 17, 13, 11) and kernel.sum() == pytest.approx(1)
    np.testing.assert_allclose(spreads(kernel), WIDTHS, rtol=3e-3)
    assert spread(kernel) == spreads(kernel)[1]
    np.testing.assert_allclose(spreads(psf_of("gaussian:2.2,1.6,1.3", planes="apart")), (0, 1.6, 1.3), 3e-3)


@pytest.mark.parametrize("axes", ["zyx", "czyx", "tzyx", "tczyx", "zyxc"])
@pytest.mark.parametrize("shape", [(3, 5, 5), (7, 5, 3), (7, 7, 7)])
def test_a_bare_array_is_zyx(axes, shape):
    kernel = centred(shape, WIDTHS)
    np.testing.assert_allclose(psf_of(kernel, axes), kernel[None])


def test_one_for_each_channel(tmp_path):
    volumes = np.stack([centred((5, 5, 5), WIDTHS), centred((5, 5, 5), (1, 1, 1))])
    np.save(tmp_path / "psf.npy", volumes)
    np.testing.assert_allclose(psf_of(tmp_path / "psf.npy", "tczyx"), volumes)
    planes = volumes.sum(axis=1)
    np.testing.assert_allclose(psf_of(planes, "czyx"), planes)


@pytest.mark.parametrize(
    "kernel",
    [
        cone((9, 15, 15), SPACING, 1.4, 1.515, 0.52, 64),
        cone((9, 41, 41), (0.1, 0.15, 0.15), 1.4, 1.515, 0.52, 64),
        centred((8, 10, 10), (4, 4, 4)),
        spot((9, 9, 9), (4.3, 4, 3.8), (2, 2, 2)),
        np.ones((3, 9, 9)),
    ],
)
def test_a_computed_psf_is_unchanged(kernel):
    odd = np.pad(kernel, [(0, 1 - size % 2) for size in kernel.shape])
    assert distance(psf_of(kernel)[0], odd) < 1e-3


def test_one_that_is_larger_than_the_stack_is_cropped():
    assert psf_of(centred((64, 15, 128), (30, 1, 50))).shape == (1, 39, 7, 79)


@pytest.mark.parametrize("noisy", [True, False])
def test_a_measured_psf_loses_its_background_and_is_centred(noisy):
    light = 3000 * spot((31, 48, 48), (12.4, 27.7, 20.5), WIDTHS)
    picture = photographed(light) if noisy else light + 100
    picture[:, 5, 40] = 60000 if noisy else 100
    kernel = psf_of(picture)[0]
    assert kernel.min() >= 0 and distance(kernel, centred((31, 31, 31), WIDTHS)) < 0.025
    np.testing.assert_allclose(ndimage.center_of_mass(kernel), np.array(kernel.shape) // 2, atol=0.03)


def test_a_cone_is_kept_where_single_voxels_drown_in_the_noise():
    truth = cone((21, 65, 65), SPACING, 1.2, 1.333, 0.52)
    kernel = psf_of(photographed(1000 * truth))[0]
    assert 1000 * truth[0].max() < 5  # where the noise is 3
    np.testing.assert_allclose(kernel.sum(axis=(1, 2)), truth.sum(axis=(1, 2)) / truth.sum(), rtol=0.2)


def test_a_psf_with_other_voxels_is_resampled(tmp_path):
    sizes = {"PhysicalSizeZ": 0.1, "PhysicalSizeY": 0.125, "PhysicalSizeX": 0.08}
    kernel = centred((55, 15, 17), (6.6, 1.28, 1.625))
    tifffile.imwrite(tmp_path / "psf.ome.tif", kernel, metadata={"axes": "ZYX", **sizes})
    np.testing.assert_allclose(spreads(psf_of(tmp_path / "psf.ome.tif", spacing=SPACING)), WIDTHS, rtol=0.02)
    with pytest.raises(InputError, match="one of the two is wrong"):
        psf_of(tmp_path / "psf.ome.tif", spacing=(300, 100, 100))


@pytest.mark.parametrize(
    ("words", "microscope"),
    [
        ("widefield:na=1.2,wavelength=600", Microscope(1.2, 1.333, 0.6)),
        ("Widefield: NA=0.8, wavelength=520, n=Oil", Microscope(0.8, 1.515, 0.52)),
        ("confocal:na=1.4,wavelength=520,excitation=488,pinhole=2", Microscope(1.4, 1.515, 0.52, 0.488, 2)),
    ],
)
def test_descriptions(words, microscope):
    assert distance(psf_of(words, spacing=SPACING)[0], microscope.kernel(SPACING, (19, 39, 39))) < 2e-3


@pytest.mark.parametrize("options", [{"planes": "apart"}, {"axes": "yx"}, {"axes": "tyx"}])
def test_optics_give_the_plane_in_focus(options):
    focus = Microscope(1.4, 1.515, 0.52).kernel(SPACING, (0, 19, 19))
    assert distance(psf_of(OPTICS, spacing=(0.1, 0.1), **options), focus) < 2e-3


def test_a_wavelength_for_each_channel():
    both = psf_of("widefield:na=1.4,wavelength=450/650", "czyx", spacing=SPACING)
    assert distance(both[1], psf_of("widefield:na=1.4,wavelength=650", spacing=SPACING)[0]) < 2e-3


@pytest.mark.parametrize(
    ("psf", "options", "words"),
    [
        (np.ones((5, 5, 5)), {"axes": "yx"}, "no planes along z"),
        (np.ones((5, 5, 5)), {"axes": "tyx"}, "no planes along z"),
        ("gaussian:2,1,1", {"axes": "tyx"}, "no planes along z"),
        (np.ones((5, 5, 5)), {"planes": "apart"}, "needs the planes together"),
        (np.ones((5, 5, 5)), {"kind": UpscaleJob, "factor": 2}, "upscale works plane by plane"),
        ("gaussian:2,1,1", {"kind": DegradeJob}, "degrade works plane by plane"),
        (np.ones((2, 5, 5, 5)), {"axes": "tzyx"}, "no times"),
        (np.zeros((9, 9, 9)), {}, "sums to zero"),
        (np.full((9, 9, 9), np.nan), {}, "NaN"),
        (photographed(np.zeros((9, 21, 21))), {}, "no spot"),
        ("gaussian:2,0,1", {}, "must be like"),
        ("widefield", {}, "numerical aperture and the emission wavelength"),
        (OPTICS, {"spacing": (0.1, 0.1)}, "--spacing 0.3,0.1,0.1"),
        (OPTICS, {"spacing": (300, 100, 100)}, "out of all proportion"),
        (OPTICS + ",pinhole=1", {}, "must be like"),
        (OPTICS + ",n=water", {}, "higher index"),
        (OPTICS + "/600", {}, "2 values of wavelength"),
        ("confocal:na=1.4,wavelength=0.52", {}, "100 to 3000 nm"),
    ],
)
def test_refusals(psf, options, words):
    with pytest.raises(InputError, match=words):
        psf_of(psf, **options)


def test_spacing_reaches_the_output(tmp_path, in_threads):
    np.save(tmp_path / "in.npy", np.zeros((2, 9, 9), np.uint8))
    job = DenoiseJob(tmp_path / "in.npy", axes="zyx", spacing=(0.2, 0.1))
    assert Request.open(job).header.scale == {"y": 0.2, "x": 0.1}
    flags = "--axes", "zyx", "--spacing", "0.3,0.2,0.1", "--sigma", 0, "--planes", "apart"
    assert cli("denoise", tmp_path / "in.npy", tmp_path / "out.zarr", *flags).code == 0
    assert voxel_size(Source(str(tmp_path / "out.zarr")).open().header) == (0.3, 0.2, 0.1)


def test_the_voxel_size_is_in_micrometres():
    units = {"z": "millimeter", "y": "nanometer", "x": "picometer"}
    header = Header({}, "uint8", scale={"z": 0.002, "y": 65, "x": 4e4}, units=units)
    assert voxel_size(header) == (2, 0.065, 0.04)
    assert voxel_size(Header({}, "uint8", scale=header.scale, units=units | {"z": "second"})) is None


@pytest.mark.parametrize("words", ["widefield", "confocal:wavelength=450/520"])
def test_a_job_file_takes_no_description_for_a_path(words, tmp_path):
    np.save(tmp_path / "in.npy", np.zeros((9, 9), np.uint8))
    (tmp_path / "job.toml").write_text(
        f'task = "deblur"\ninput = "in.npy"\nout = "out.zarr"\npsf = "{words}"'
    )
    ran = cli("run", tmp_path / "job.toml")
    assert "numerical aperture" in ran.err or "values of wavelength" in ran.err
