"""Noise as film, cameras and scanners make it."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage

from tests.helpers import as_bytes


def grain(shape, width, sigma=1, seed=0):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return (noise * sigma / noise.std()).astype(np.float32)


def terraces(side=384):
    """Every brightness, in flat steps and with edges."""
    steps = np.random.default_rng(0).permutation(np.linspace(15, 240, 36)).reshape(6, 6)
    return np.kron(steps, np.ones((side // 6,) * 2)).astype(np.float32)


def photographed(clean, photons=400):
    """Photon noise that demosaicing spreads, then a tone curve and JPEG."""
    light = (clean / 255) ** 2.2
    noise = grain(clean.shape, (0.9, 0.9, 0)) + grain((*clean.shape[:2], 1), (0.6, 0.6, 0), seed=1)
    file = io.BytesIO()
    shot = 255 * np.clip(light + noise * np.sqrt(light / photons + 2e-6), 0, 1) ** (1 / 2.2)
    Image.fromarray(as_bytes(shot)).save(file, "JPEG", quality=92)
    return np.asarray(Image.open(file))
