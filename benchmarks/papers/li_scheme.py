"""The scheme of Li, Malgouyres and Zeng (2016) in plain NumPy, sharing no code with nltile.

Numbers in brackets are the paper's equations. Images run from 0 to 1, and weights are (y, x, offset).
The paper says nothing of borders: here no weight leaves the image. The zero offset is left out.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

RADIUS = 5
SEARCH = 2 * RADIUS + 1
OFFSETS = [(y, x) for y in range(SEARCH) for x in range(SEARCH) if (y, x) != (RADIUS, RADIUS)]


def neighbours(image: np.ndarray) -> np.ndarray:
    windows = sliding_window_view(np.pad(image, RADIUS), (SEARCH, SEARCH)).reshape(*image.shape, -1)
    return np.delete(windows, SEARCH**2 // 2, axis=-1)


def patch_weights(guide: np.ndarray, h: float, taper: float, known: np.ndarray | None = None) -> np.ndarray:
    """(5) to (7), over the pixels that both patches know. Patches that share none count as alike."""
    known = np.ones_like(guide) if known is None else known.astype(guide.dtype)
    shared = known[..., None] * neighbours(known)
    squares = shared * (guide[..., None] - neighbours(guide)) ** 2
    total, count = (ndimage.gaussian_filter(each, taper, axes=(0, 1)) for each in (squares, shared))
    distances = np.where(neighbours(np.ones_like(guide)), total / np.maximum(count, 1e-12), np.inf)
    weights = np.exp((distances.min(axis=-1, keepdims=True) - distances) / h**2)
    return weights / weights.sum(axis=-1, keepdims=True)


def onto_simplex(values: np.ndarray) -> np.ndarray:
    descending = np.sort(values)[..., ::-1]
    thresholds = (descending.cumsum(axis=-1) - 1) / np.arange(1, len(OFFSETS) + 1, dtype=values.dtype)
    return np.maximum(values - thresholds.max(axis=-1, keepdims=True), 0)


@dataclass(frozen=True)
class Penalty:
    """(15), where `weight` is λ at the known pixels and zero at the others."""

    data: np.ndarray
    weight: float | np.ndarray

    def energy(self, u: np.ndarray) -> float:
        return float((self.weight * (u - self.data) ** 2).sum(dtype=float))

    def fit(self, u: np.ndarray, step: float) -> np.ndarray:
        """(43)."""
        return (2 * step * self.weight * self.data + u) / (2 * step * self.weight + 1)


@dataclass(frozen=True)
class Ball:
    """(16), with τ = |P| σ²."""

    data: np.ndarray
    sigma: float

    def energy(self, u: np.ndarray) -> float:
        return 0.0 if np.mean((u - self.data) ** 2) < 1.0001 * self.sigma**2 else np.inf

    def fit(self, u: np.ndarray, step: float) -> np.ndarray:
        residual = float(np.mean((u - self.data) ** 2)) ** 0.5
        return self.data + (u - self.data) * (self.sigma / max(residual, self.sigma))


@dataclass(frozen=True)
class Scheme:
    mu: float
    gamma: float  # zero keeps the weights as they start, which is the paper's NLTV

    def prior(self, u: np.ndarray, v: np.ndarray) -> float:
        """(12) + (14)."""
        lengths = np.sqrt((v * (u[..., None] - neighbours(u)) ** 2).sum(axis=-1, dtype=float))
        huber = np.where(lengths < self.mu, lengths**2 / (2 * self.mu), lengths - self.mu / 2)
        roughness = sum((np.diff(v, axis=axis) ** 2).sum(dtype=float) for axis in (0, 1))
        return float(huber.sum() + self.gamma * roughness)

    def slopes(self, differences: np.ndarray, v: np.ndarray) -> np.ndarray:
        lengths = np.sqrt(np.einsum("yxq,yxq,yxq->yx", v, differences, differences))
        return 1 / np.maximum(lengths, self.mu)[..., None]

    def image_gradient(self, differences: np.ndarray, v: np.ndarray) -> np.ndarray:
        """(29) and (30)."""
        flows = self.slopes(differences, v) * v * differences
        height, width, _ = v.shape
        arriving = np.zeros((height + 2 * RADIUS, width + 2 * RADIUS), v.dtype)
        for n, (y, x) in enumerate(OFFSETS):
            arriving[y : y + height, x : x + width] += flows[..., n]
        return flows.sum(axis=-1) - arriving[RADIUS:-RADIUS, RADIUS:-RADIUS]

    def weight_gradient(self, differences: np.ndarray, v: np.ndarray) -> np.ndarray:
        """(37) + (42)."""
        gradient = self.slopes(differences, v) / 2 * differences**2
        down, across = (2 * self.gamma * np.diff(v, axis=axis) for axis in (0, 1))
        gradient[1:] += down
        gradient[:-1] -= down
        gradient[:, 1:] += across
        gradient[:, :-1] -= across
        return gradient

    def solve(
        self, u: np.ndarray, v: np.ndarray, fidelity: Ball | Penalty, iterations: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Algorithm 1, with the steps of (31) and Proposition 3."""
        step = self.mu / (2 * (SEARCH**2 + 1)) ** 0.5
        weight_lipschitz = 12 * 2**0.5 * self.gamma
        barrier = 1e6 * (1 - neighbours(np.ones_like(u)))
        differences = u[..., None] - neighbours(u)
        for _ in range(iterations):
            u = fidelity.fit(u - step * self.image_gradient(differences, v), step)
            differences = u[..., None] - neighbours(u)
            if self.gamma:
                v = onto_simplex(v - self.weight_gradient(differences, v) / weight_lipschitz - barrier)
        return u, v
