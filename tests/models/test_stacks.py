"""`nlmeans`, `nltv` and `tv` on stacks."""

import itertools
import tracemalloc
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage, sparse

import nltile
from nltile.errors import InputError
from nltile.graph.calculus import flat_offsets
from nltile.models.protocol import Difficulty, Form
from nltile.models.registry import MODELS, build_model
from nltile.tiling.box import Box
from nltile.tiling.frame import Frame
from tests.helpers import grey, in_turn, noisy, psnr

SIGMA = 25
CASES = [(name, form) for name in ("nlmeans", "nltv", "tv") for form in MODELS[name].stack_presets]


def model_of(name, form, **parameters):
    return build_model(name, "balanced", parameters, form)


def blobs(*shape):
    """Smooth bodies with sharp faces."""
    field = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=shape), 3)
    return (128 + 70 * np.tanh(4 * field / field.std())).astype(np.float32)[None]


def denoised(model, image, cuts=((), (), ())):
    """In rounds, with tiles that meet at `cuts` and are not blended."""
    image = image / np.float32(SIGMA)
    whole = Box((0, 0, 0), image.shape[1:])
    spans = [itertools.pairwise([0, *at, size]) for at, size in zip(cuts, whole.shape, strict=True)]
    cores = [Box(*zip(*span, strict=True)) for span in itertools.product(*spans)]
    if model.form is Form.APART:
        cores = [whole.at(z) for z in whole.planes]
    estimate, tuning, totals = None, None, ()
    for _ in range(model.rounds):
        tuning, result, sums = model.tune(tuning, totals), np.empty_like(image), []
        for core in cores:
            read = core.grown(model.halos) & whole
            tiles = [None if part is None else read.cut(part, whole) for part in (image, estimate)]
            if model.form is Form.APART:
                tiles = [None if tile is None else tile[:, 0] for tile in tiles]
            result[core.within(whole)], tile_sums = model.denoise(*tiles, Frame(read, core, core), tuning)
            sums.append(tile_sums)
        estimate, totals = result, tuple(np.sum(sums, axis=0))
    return estimate * SIGMA


def test_related_models_have_no_other_forms():
    assert {name for name, kind in MODELS.items() if kind.stack_presets} <= {
        "groups",
        "nlmeans",
        "nltv",
        "tv",
    }
    assert len(CASES) == 5 and ("tv", Form.SLICES) not in CASES


@pytest.mark.parametrize(("name", "form"), CASES)
def test_together_beats_apart(name, form):
    truth = blobs(16, 40, 40)
    together, apart = (denoised(model_of(name, f), noisy(truth, SIGMA)) for f in (form, Form.APART))
    assert psnr(together, truth) > psnr(apart, truth) + 0.5


@pytest.mark.parametrize("form", [Form.SLICES, Form.CUBES])
def test_nonlocal_means_in_tiles_has_the_same_bits(form):
    model, image = model_of("nlmeans", form), noisy(blobs(17, 53, 51), SIGMA)
    np.testing.assert_array_equal(denoised(model, image, [(7, 9), (37,), (29,)]), denoised(model, image))


@pytest.mark.parametrize(
    ("case", "rounds"), in_turn([case for case in CASES if case[0] != "nlmeans"], [2, 1])
)
def test_halos_leave_no_seam(case, rounds):
    name, form = case
    image = noisy(blobs(48, 48, 48)[0], SIGMA)
    options = {"axes": "zyx" if form is Form.CUBES else "tyx", "planes": "together", "sigma": SIGMA}
    tiled, whole = (
        np.asarray(nltile.denoise(image, model=name, parameters={"rounds": rounds}, tile=tile, **options))
        for tile in (32, 48)
    )
    error = tiled - whole
    for seam in error[28:36], error[:, 28:36], error[:, :, 28:36]:
        assert np.sqrt(np.mean(seam**2)) < 0.25


@pytest.mark.parametrize("name", ["nlmeans", "nltv"])
@pytest.mark.parametrize("height", [3, 10])
def test_a_spot_that_blinks_stays_in_its_frame(name, height):
    spot = SIGMA * np.exp(-np.sum((np.indices((32, 32)) - 16) ** 2, axis=0) / 8)
    dark = noisy(np.zeros((1, 7, 32, 32)), SIGMA)
    lit = dark.copy()
    lit[0, 3] += height * spot
    model = model_of(name, Form.SLICES)
    heights = ((denoised(model, lit) - denoised(model, dark))[0] * spot).sum(axis=(1, 2)) / np.sum(spot**2)
    assert heights[3] > 0.65 * height and np.abs(np.delete(heights, 3)).max() < 0.08


@pytest.mark.parametrize("name", ["nlmeans", "nltv"])
def test_unrelated_slices_do_no_harm(name):
    truth = grey(128, 192).reshape(2, 64, 3, 64).swapaxes(1, 2).reshape(1, 6, 64, 64)
    slices, apart = (denoised(model_of(name, f), noisy(truth, SIGMA)) for f in (Form.SLICES, Form.APART))
    assert psnr(slices, truth) > psnr(apart, truth) - 0.2


@pytest.mark.parametrize(("name", "form"), CASES)
@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (2, 2, 20, 17), (1, 5, 1, 2)])
def test_a_tiny_stack_that_is_constant_stays_so(name, form, shape):
    image = np.full(shape, 100, np.float32)
    np.testing.assert_allclose(denoised(model_of(name, form), image), image, rtol=1e-5)


def test_total_variation_reaches_the_minimum_in_a_volume():
    shape = (4, 5, 6)
    image = noisy(np.concatenate([blobs(*shape), blobs(*shape)[:, ::-1]]), SIGMA)
    u, differences = cp.Variable((120, 2)), []
    for axis, size in enumerate(shape):
        factors = [np.eye(n) for n in shape]
        factors[axis] = np.diff(np.eye(size), axis=0, append=np.eye(size)[-1:])
        differences.append(sparse.csr_array(np.kron(np.kron(*factors[:2]), factors[2])) @ u)
    variation = cp.sum(cp.norm(cp.hstack(differences), axis=1))
    fidelity = cp.sum_squares(u - image.reshape(2, -1).T / SIGMA) / 2
    cp.Problem(cp.Minimize(fidelity + 0.5 * 2**0.25 * variation)).solve()
    found = denoised(model_of("tv", Form.CUBES, weight=0.5, rounds=1, iterations=3000), image)
    np.testing.assert_allclose(found.reshape(2, -1).T / SIGMA, u.value, atol=3e-3)


class Masked:
    """Exact data, of which some voxels are known."""

    difficulty = Difficulty(start=30, end=5, steps=8, gaps=True)

    def __init__(self, truth, known):
        self.truth, self.known = truth, known

    def guess(self, *, textured=False):
        return self.fit(np.full_like(self.truth, 128), 0)

    def fit(self, image, step):
        return np.where(self.known, self.truth, image)


@pytest.mark.parametrize(("name", "form"), CASES)
def test_inversion_fills_missing_voxels(name, form):
    truth, box = blobs(8, 24, 24), Box((3, 5, 7), (11, 29, 31))
    data = Masked(truth, np.random.default_rng(0).random(truth.shape) < 0.7)
    result = model_of(name, form).invert(data, None, Frame(box, box.grown(-2), box.grown(-2)), 0)
    assert result.dtype == np.float32 and psnr(result, truth) > psnr(data.guess(), truth) + 5


@pytest.mark.parametrize(("name", "form"), CASES)
def test_memory_is_as_declared(name, form):
    model = model_of(name, form)
    model = model if name == "nlmeans" else replace(model, iterations=1)
    image, box = np.zeros((1, 16, 100, 100), np.float32), Box((0, 0, 0), (16, 100, 100))
    denoised(model, image[:, :2, :2, :2])  # loads the kernels
    tracemalloc.start()
    try:
        model.denoise(image, image, Frame(box, box, box), model.tune(None, ()))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.7 < peak / box.volume / model.bytes_per_pixel(1) <= 1


def test_what_the_kernels_cannot_number_is_refused():
    model_of("nltv", Form.CUBES, search=13, slices=11)
    with pytest.raises(InputError, match="at most 2048, not 2197"):
        model_of("nltv", Form.CUBES, search=13, slices=13)
    with pytest.raises(InputError, match="slices must be an odd number"):
        model_of("nlmeans", Form.SLICES, slices=4)
    with pytest.raises(InputError, match="smaller tile"):
        flat_offsets(np.array([(2, 0, 0)]), (3, 1 << 15, 1 << 15))
