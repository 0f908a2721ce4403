"""Each operator against SciPy or Pillow, its adjoint, and its data step."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from nltile.job.tasks import PATTERNS
from nltile.operators import psf
from nltile.operators.bayer import Bayer
from nltile.operators.blur import Blur, tikhonov_setting
from nltile.operators.convolution import Convolution
from nltile.operators.fidelity import Squared
from nltile.operators.mask import Mask
from nltile.operators.subsample import Subsample, enlarged
from nltile.tiling.box import Box
from nltile.tiling.mirroring import extended
from tests.helpers import grey, noisy

RNG = np.random.default_rng(0)
KERNELS = {
    "separable": psf.normalised(psf.named("gaussian:0.7")[None]),
    "even": psf.normalised(np.outer([1, 3, 2, 1], [2, 1])[None]),
    "asymmetric": psf.normalised(RNG.random((1, 5, 4))),
    "per channel": psf.normalised(RNG.random((3, 3, 6))),
    "point": np.ones((1, 1, 1)),
}


def random(*shape):
    return np.random.default_rng(sum(shape)).standard_normal(shape, np.float32)


def operators(box):
    yield Mask(box, random(3, *box.plane_shape) > -0.3)
    yield from (Bayer(box, pattern) for pattern in PATTERNS)
    yield Bayer(box, "GRBG", (0.5, 1.2, 0.25))
    for kernel in KERNELS.values():
        yield Blur(box, kernel)
        yield from (Subsample(box, kernel, factor) for factor in (2, 3))


def dense(operator, channels):
    size = channels * operator.domain.area
    units = np.eye(size, dtype=np.float32).reshape(size, channels, *operator.domain.plane_shape)
    return np.stack([operator.forward(unit).ravel() for unit in units], axis=1).astype(float)


@pytest.mark.parametrize(
    "box", [Box.plane(0, 0, 7, 9), Box.plane(3, 4, 14, 9), Box.plane(6, 1, 7, 12), Box.plane(1, 1, 6, 6)]
)
def test_adjoints(box):
    for operator in operators(box):
        image = random(3, *operator.domain.plane_shape)
        seen = operator.forward(image)
        data = random(*seen.shape)[::-1]
        assert np.vdot(seen, data) == pytest.approx(np.vdot(image, operator.adjoint(data)), abs=1e-4)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("factor", [1, 2, 3, 4])
def test_blur_and_subsampling_match_scipy(name, factor):
    image, kernel, box = random(3, 37, 41), KERNELS[name], Box.plane(2, 0, 9, 8)
    blurred = np.stack([ndimage.convolve(image[c], kernel[c % len(kernel)]) for c in range(3)])
    expected = blurred[:, (factor - 1) // 2 :: factor, (factor - 1) // 2 :: factor][:, 2:9, :8]
    operator = Subsample(box, kernel, factor)
    np.testing.assert_allclose(
        operator.forward(extended(image, Box.of(image.shape), operator.domain)), expected, atol=1e-5
    )


@pytest.mark.parametrize("factor", [2, 3, 4])
def test_bicubic_matches_pillow(factor):
    image, inner = random(1, 12 * factor, 11 * factor), Box.plane(2, 2, 10, 9)
    small = np.asarray(Image.fromarray(image[0]).resize((11, 12), Image.BICUBIC))
    operator = Subsample(inner, psf.bicubic(factor)[None], factor)
    np.testing.assert_allclose(
        operator.forward(image[operator.domain.in_plane(Box.of(image.shape))])[0],
        small[inner.in_plane(Box.of(small.shape))],
        atol=1e-5,
    )
    large = np.asarray(Image.fromarray(small).resize((11 * factor, 12 * factor), Image.BICUBIC))
    wanted = inner.scaled(factor)
    np.testing.assert_allclose(
        enlarged(small[None], Box.of(small.shape), factor, wanted)[0],
        large[wanted.in_plane(Box.of(large.shape))],
        atol=1e-5,
    )


@pytest.mark.parametrize("pattern", PATTERNS)
def test_bayer_phase_follows_the_whole_image(pattern):
    image, mosaic = random(3, 8, 8), np.empty((8, 8))
    for (y, x), letter in zip(np.ndindex(2, 2), pattern, strict=True):
        mosaic[y::2, x::2] = image["RGB".index(letter), y::2, x::2]
    for top, left in np.ndindex(2, 2):
        assert np.array_equal(
            Bayer(Box.plane(top, left, 8, 8), pattern).forward(image[:, top:, left:])[0], mosaic[top:, left:]
        )


def test_hamilton_adams_keeps_an_edge_free_of_false_colour():
    image = np.float32([[[30]], [[0]], [[-20]]]) + np.where(np.arange(16) < 7, 50, 200) * np.ones(
        (16, 1), np.float32
    )
    operator = Bayer(Box.plane(0, 0, 16, 16), "GRBG")
    np.testing.assert_allclose(operator.first_guess(operator.forward(image)), image, atol=0.01)


def test_named_psfs():
    assert psf.named("box:9").shape == (9, 9)
    assert psf.named("disk:3").sum() == pytest.approx(np.pi * 9, rel=0.01)
    np.testing.assert_allclose(
        psf.normalised(psf.named("gaussian:1.6")[None])[0], ndimage.gaussian_filter(np.pad([[1.0]], 6), 1.6)
    )
    motion = psf.named("motion:8,30")
    y, x = np.indices(motion.shape) - 4
    assert np.degrees(
        np.arctan2(-2 * (motion * x * y).sum(), (motion * (x * x - y * y)).sum()) / 2
    ) == pytest.approx(30, abs=1)


def test_tikhonov_guess_leaves_the_noise_level():
    kernel = psf.normalised(psf.named("gaussian:1.2")[None])
    data = noisy(ndimage.convolve(np.tile(grey(100, 100), (2, 2)), kernel[0]), 4)
    operator = Blur(Box.of(data.shape), kernel, tikhonov_setting([data], kernel[0], 4)[0])
    assert np.std(operator.forward(operator.first_guess(data[None])) - data) == pytest.approx(4, rel=0.12)


def test_the_data_step_solves_the_normal_equations():
    for operator in operators(Box.plane(1, 2, 5, 7)):
        image, matrix = random(3, *operator.domain.plane_shape), dense(operator, 3)
        data = operator.forward(image[::-1])
        known = random(*data.shape) > -1
        fidelity, rows = Squared(operator, data, operator.solver(known), 0.5), matrix[known.ravel()]
        for _ in range(60):
            fitted = fidelity.fit(image, 2.0)
        expected = np.linalg.solve(
            8 * rows.T @ rows + np.eye(image.size), 8 * rows.T @ data[known] + image.ravel()
        )
        np.testing.assert_allclose(fitted.ravel(), expected, atol=1e-3)


@pytest.mark.parametrize("factor", [1, 2])
def test_the_whitened_step_is_generalised_least_squares(factor):
    """Against dense algebra, for two channels whose sum has coarse noise and whose difference has white."""
    operator = Convolution(Box.plane(0, 0, 6, 7), psf.normalised(psf.named("gaussian:0.6")[None]), factor)
    basis = np.array([[1, 1], [1, -1]]) / 2**0.5

    def noise(down, across):
        coarse = np.outer(1 + 0.8 * np.cos(2 * np.pi * down), 1 + 0.5 * np.cos(2 * np.pi * across))
        return np.stack([coarse, np.full_like(coarse, 0.3)])

    along = [np.eye(n) + share * (np.eye(n, k=1) + np.eye(n, k=-1)) for n, share in ((6, 0.4), (7, 0.25))]
    covariance = np.kron(np.outer(basis[0], basis[0]), np.kron(*along))
    covariance += np.kron(np.outer(basis[1], basis[1]), 0.3 * np.eye(42))
    matrix, misfit = dense(operator, 2), random(2, 6, 7)
    solve = operator.whitened_solver(np.ones(misfit.shape, bool), basis, noise)
    for _ in range(20):
        change = solve(misfit, 0.2).change
    weighed = matrix.T @ np.linalg.inv(covariance)
    expected = np.linalg.solve(weighed @ matrix + 0.2 * np.eye(change.size), weighed @ misfit.ravel())
    np.testing.assert_allclose(change.ravel(), expected, atol=2e-3)
