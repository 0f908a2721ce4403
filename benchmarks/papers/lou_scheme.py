"""Algorithm 1 of Lou, Zhang, Osher and Bertozzi (2010), for deconvolution.

The paper gives the window, the guide, h and the number of steps. It leaves the patch open.
"""

import numpy as np
from scipy import optimize, sparse

from benchmarks.papers.descent import MirroredBlur, Misfit, Roughness, descend, patch_distances, weight_matrix

SEARCH = 21
STEPS = 500
PATCH = 5
TAPER = 2.0


def tikhonov_guide(misfit: Misfit, sigma: float) -> tuple[np.ndarray, float]:
    """The solution whose residual is σ, and its ridge μ."""

    def excess(ridge: float) -> float:
        return np.std(misfit.blur(misfit.blur.tikhonov(misfit.data, ridge)) - misfit.data) - sigma

    ridge = optimize.brentq(excess, 1e-8, 10)
    return misfit.blur.tikhonov(misfit.data, ridge), ridge


def guide_noise(blur: MirroredBlur, ridge: float, sigma: float) -> float:
    """The paper's h: σ times the norm of Tikhonov's filter."""
    return sigma * np.max(np.abs(blur.response) / (blur.response**2 + ridge))


def whole_window(guide: np.ndarray, h: float) -> sparse.csr_array:
    pixels = np.ones(guide.shape[1:], bool)
    found = patch_distances(guide, pixels, patch=PATCH, taper=TAPER, search=SEARCH)
    return weight_matrix([(own, others, np.exp(-d / h**2)) for own, others, d in found], pixels.size)


def restored(misfit: Misfit, roughness: Roughness, guide: np.ndarray) -> np.ndarray:
    return descend([misfit, roughness], guide, STEPS)
