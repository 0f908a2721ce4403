"""The scheme of Jung, Bresson, Chan and Vese (2011), section V: Gauss-Seidel in v, descent in u."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse

from benchmarks.papers.descent import Misfit, Roughness, descend, patch_distances, weight_matrix

SIMILAR = 5  # neighbours by patch, beside the four adjacent ones
TAPER = 10.0
ALTERNATIONS = 5
SWEEPS = 2  # in v, in each alternation
STEPS = 100  # in u
RENEWAL = 50  # steps between updates of a hole's weights
ADVANCE = 2  # px at each update; the paper leaves it open, and this closes its hole of 40 px in the ten


@dataclass(frozen=True)
class EdgeCost:
    """α Σ (ε |∇v|² + (v - 1)² / 4ε)."""

    alpha: float
    epsilon: float

    def __call__(self, v: np.ndarray) -> float:
        slopes = sum(np.sum(np.diff(v, axis=axis) ** 2) for axis in (0, 1))
        return self.alpha * (self.epsilon * slopes + np.sum((v - 1) ** 2) / (4 * self.epsilon))

    def swept(self, v: np.ndarray, roughness: Roughness, image: np.ndarray, sweeps: int) -> np.ndarray:
        """Gauss-Seidel, in the order of a chessboard's two colours."""
        load = roughness.price * roughness.at_pixels(image).reshape(v.shape)
        rest = self.alpha / (4 * self.epsilon)
        coupling = self.alpha * self.epsilon
        cross = np.array([[0.0, 1, 0], [1, 0, 1], [0, 1, 0]])
        diagonal = load + rest + coupling * ndimage.convolve(np.ones(v.shape), cross, mode="constant")
        colours = np.indices(v.shape).sum(axis=0) % 2
        for colour in (0, 1) * sweeps:
            solved = (rest + coupling * ndimage.convolve(v, cross, mode="constant")) / diagonal
            v = np.where(colours == colour, solved, v)
        return v


def across(roughness: Roughness, v: np.ndarray) -> Roughness:
    return replace(roughness, price=roughness.price * v.ravel() ** 2)


def edge_map(image: np.ndarray, roughness: Roughness, cost: EdgeCost | None) -> np.ndarray:
    v = np.ones(image.shape[1:])
    return cost.swept(v, roughness, image, 20) if cost else v


def regulariser(image: np.ndarray, roughness: Roughness, cost: EdgeCost | None) -> float:
    """With the v that is best for this image."""
    v = edge_map(image, roughness, cost)
    return across(roughness, v)(image)[0] + (cost(v) if cost else 0)


def restored(misfit: Misfit, roughness: Roughness, cost: EdgeCost | None, steps: int = STEPS) -> np.ndarray:
    """Without a cost, v stays 1."""
    image = misfit.data
    v = np.ones(image.shape[1:])
    for _ in range(ALTERNATIONS):
        if cost:
            v = cost.swept(v, roughness, image, SWEEPS)
        image = descend([misfit, across(roughness, v)], image, steps)
    return image


def iterated_median(misfit: Misfit, size: int) -> np.ndarray:
    guide = carried = np.zeros_like(misfit.data)
    while True:
        following = ndimage.median_filter(misfit.data + carried, (1, size, size))
        if misfit(following)[0] >= misfit(guide)[0]:
            return guide
        guide = following
        carried = carried + misfit.data - misfit.blur(guide)


def nearest_weights(
    guide: np.ndarray, pixels: np.ndarray, h: float = np.inf, patch: int = 5, search: int = 11
) -> sparse.csr_array:
    """From the pixels of a mask. An infinite h gives the binary weights."""
    rows = []
    for own, others, distances in patch_distances(guide, pixels, patch=patch, taper=TAPER, search=search):
        chosen = np.isin(np.abs(others - own), (1, pixels.shape[1]))
        chosen[np.argsort(distances, kind="stable")[:SIMILAR]] = True
        rows.append((own, others[chosen], np.exp(-distances[chosen] / h**2)))
    return weight_matrix(rows, pixels.size)


def inpainted(
    image: np.ndarray, hole: np.ndarray, *, cost: EdgeCost, h: float
) -> tuple[np.ndarray, Roughness]:
    """NL/MSH¹ by section IV-B, with figure 9's sizes and the known pixels held. Also the last weights."""
    image = np.where(hole, image[:, ~hole].mean(axis=1)[:, None, None], image)
    v = np.ones(hole.shape)
    missing = hole
    for _ in range(ALTERNATIONS * STEPS // RENEWAL):
        beyond = ndimage.minimum_filter(missing, 2 * ADVANCE + 1)
        weights = nearest_weights(np.where(missing, np.nan, image), hole & ~beyond, h, patch=9, search=41)
        roughness = Roughness(weights, 1.0, squared=True)
        # A pixel has no value until it has neighbours; it starts at their mean.
        for plane in image:
            means = weights @ plane.ravel() / np.maximum(roughness.degree, 1e-300)
            np.copyto(plane, means.reshape(hole.shape), where=missing & ~beyond)
        v = cost.swept(v, roughness, image, SWEEPS)
        image = descend([across(roughness, v)], image, RENEWAL, free=hole)
        missing = beyond
    return image, roughness
