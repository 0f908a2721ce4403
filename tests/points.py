"""Pictures of points, for the tests of PSFs."""

import numpy as np

FWHM = 2.3548  # of a Gaussian, in σ


def spot(shape, centre, widths):
    """A Gaussian whose peak is 1."""
    axes = zip(np.indices(shape, sparse=True), centre, widths, strict=True)
    return np.exp(-0.5 * sum(((along - at) / width) ** 2 for along, at, width in axes))


def centred(shape, widths):
    kernel = spot(shape, np.array(shape) // 2, widths)
    return kernel / kernel.sum()


def photographed(light, seed=0):
    """With photon noise, a camera's offset and its read noise."""
    random = np.random.default_rng(seed)
    return np.rint(random.poisson(light) + random.normal(100, 2, light.shape)).astype(np.uint16)


def cone(shape, voxel, na, n, wavelength, side=256):
    """A widefield PSF from the pupil, by FFT, for light polarised along x and along y. The peak is 1."""
    ky, kx = np.meshgrid(*(np.fft.fftfreq(side, step) * wavelength / n for step in voxel[1:]), indexing="ij")
    sin, turn = np.hypot(ky, kx), np.arctan2(ky, kx)
    rim = np.clip((na / n - sin) / abs(kx[0, 1]) + 0.5, 0, 1)  # the share of each sample that is inside
    cos = np.sqrt(np.maximum(1 - sin**2, 1e-3))
    fields = [
        cos * np.cos(turn) ** 2 + np.sin(turn) ** 2,
        (cos - 1) * np.sin(2 * turn) / 2,
        sin * np.cos(turn),
    ]
    pupil = np.array(fields) * rim / np.sqrt(cos)
    middle = tuple(slice(side // 2 - size // 2, side // 2 + size // 2 + 1) for size in shape[1:])
    planes = []
    for z in (np.arange(shape[0]) - shape[0] // 2) * voxel[0]:
        light = (np.abs(np.fft.ifft2(pupil * np.exp(2j * np.pi * n / wavelength * cos * z))) ** 2).sum(axis=0)
        planes.append(np.fft.fftshift(light + light.T)[middle])
    return np.array(planes) / np.max(planes)


def distance(kernel, truth):
    """The share of the light that is misplaced, between two centred kernels of odd sizes."""
    shape = np.maximum(kernel.shape, truth.shape)
    a, b = (np.pad(k / k.sum(), ((shape - k.shape) // 2)[:, None]) for k in (kernel, truth))
    return np.abs(a - b).sum() / 2
