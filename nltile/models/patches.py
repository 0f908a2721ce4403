"""Differences between whole patches (Peyré, Bougleux and Cohen, 2011).

    λ Σₓ Σ_y w(x, y) [ |pₓ - p_y|^α / α + γ log w(x, y) ],    Σ_y w(x, y) = 1

pₓ is the patch at x, projected on principal components that are learnt once from the image. A round
minimises over the weights, which gives a softmax over each pixel's nearest patches, and then over the image.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nltile.graph.calculus import Graph
from nltile.graph.nearest import nearest_graph
from nltile.graph.primal_dual import Penalty, PrimalDual
from nltile.kernels.patches import project, spread
from nltile.kernels.planes import laid_out, smoothed
from nltile.kernels.simd import LANES, buffer, whole_vectors
from nltile.models.protocol import require
from nltile.models.variational import Nonlocal

MOST_PATCHES = 20_000  # from which the components are learnt
# Fitted by benchmarks/fit/patches.py, like the solver's balance and the models' weight, h and components.
SUPPORT_H = 0.3  # the h by which neighbours are picked; a larger one favours near pixels


class Projection:
    """From a (channel, y, x) image to its patches' components, with mirrored borders."""

    def __init__(self, basis: np.ndarray, shape: tuple[int, ...]) -> None:
        self.basis = basis.astype(np.float32)
        self.shape = shape
        self.radius = basis.shape[1] // 2
        self.stride = whole_vectors(shape[2])

    def forward(self, image: np.ndarray) -> np.ndarray:
        padded = laid_out(image[..., : self.shape[2]], (self.radius,) * 4, self.stride + LANES)
        features = buffer(len(image) * len(self.basis), self.shape[1], self.stride)
        project(padded, self.basis, features)
        return features

    def adjoint(self, features: np.ndarray) -> np.ndarray:
        """`features` must be zero beyond the image's width."""
        channels, height, width = self.shape
        radius = self.radius
        padded = buffer(channels, height + 2 * radius, self.stride + LANES)
        spread(features, self.basis, buffer(self.stride + 2 * LANES), padded)
        for view, size in ((padded, height), (padded.swapaxes(1, 2), width)):
            sources = np.pad(np.arange(size), radius, "symmetric") + radius
            for n in (*range(radius), *range(radius + size, len(sources))):
                view[:, sources[n]] += view[:, n]
        return padded[:, radius : radius + height, radius : radius + width]


class PatchSolver(PrimalDual):
    """The primal-dual method with the projection in front of the gradient."""

    balance = 20.0

    def __init__(self, graph: Graph, penalty: Penalty, start: np.ndarray, basis: np.ndarray) -> None:
        super().__init__(graph, penalty, start)
        width = graph.shape[1]
        self.projection = Projection(basis, start.shape)
        self.field = graph.zero_field(len(start) * len(basis))
        # A pixel takes part in the edges of every patch that holds it.
        degree = smoothed(graph.degree()[None, :, :width], (1.0,) * basis.shape[1])[0]
        self.steps[:, :width] = self.balance / np.maximum(degree, 1e-3)

    def _dual_step(self, image: np.ndarray, divergence: np.ndarray) -> None:
        features = self.projection.forward(image)
        spread_out = buffer(*features.shape)
        super()._dual_step(features, spread_out)
        divergence[..., : self.graph.shape[1]] = self.projection.adjoint(spread_out)


@dataclass(frozen=True)
class PatchL2(Nonlocal):
    weight: float = 0.35
    iterations: int = 16
    patch: int = 5
    search: int = 13
    h: float = 1.15  # γ = h^α
    components: int = 22  # fewer leave the finest frequencies, and so their noise, untouched
    learnt: tuple[float, ...] = ()

    penalty = Penalty.SQUARES

    def __post_init__(self) -> None:
        super().__post_init__()
        require("components", self.components, 1, self.patch**2)

    @property
    def basis(self) -> np.ndarray:
        return np.reshape(self.learnt, (-1, self.patch, self.patch))

    def learn(self, windows: list[np.ndarray]) -> list[float]:
        """The leading eigenvectors of the patches' covariance, taken over the pairs that are known."""
        grey = [np.pad(window.mean(axis=0), self.patch // 2, "symmetric") for window in windows]
        every = max(sum(plane.size for plane in grey) // MOST_PATCHES, 1) | 1
        views = (sliding_window_view(plane, (self.patch,) * 2) for plane in grey)
        patches = np.concatenate([view.reshape(-1, self.patch**2)[::every] for view in views])
        known = np.isfinite(patches)
        patches = np.where(known, patches - (patches[known].mean() if known.any() else 0), 0)
        pairs = np.maximum(np.einsum("ni,nj->ij", known * 1.0, known * 1.0), 1)
        vectors = np.linalg.eigh(np.einsum("ni,nj->ij", patches, patches) / pairs)[1].T[::-1]
        return vectors[: self.components].ravel().tolist()

    def taught(self, lesson: list[float]) -> Self:
        return replace(self, learnt=tuple(lesson))

    def bytes_per_pixel(self, channels: int) -> int:
        return super().bytes_per_pixel(channels) + channels * self.components * (12 + 4 * self.edges)

    def graph(self, guide: np.ndarray, level: float, *, binary: bool = False) -> Graph:
        features = Projection(self.basis, guide.shape).forward(guide)[..., : guide.shape[2]]
        # The first channel holds most of the detail, and picks the neighbours for all.
        first = features[: self.components]
        support = nearest_graph(
            first, patch=1, search=self.search, neighbours=self.neighbours, h=SUPPORT_H * level, binary=True
        )
        return self.weighted(support, features, self.h * len(guide) ** 0.5 * level)

    def weighted(self, support: Graph, features: np.ndarray, h: float) -> Graph:
        """The weights of maximum entropy on the edges of a binary graph."""
        squares = sum(np.square(support.gradient(feature[None])[:, :, 0]) for feature in features)
        costs = squares / (2 * h**2) if self.penalty is Penalty.SQUARES else np.sqrt(squares) / h
        weights = np.exp(-np.minimum(costs, 40)) * support.roots
        # The window holds the pixel itself, at no cost. It takes the weight of a patch that has no match.
        weights /= 1 + weights.sum(axis=2, keepdims=True)
        roots = buffer(*weights.shape)
        roots[...] = np.sqrt(weights) if self.penalty is Penalty.SQUARES else weights
        return replace(support, roots=roots)

    def prox(self, graph: Graph, start: np.ndarray, *, inverse: bool = False) -> PatchSolver:
        return PatchSolver(graph, self.penalty, start, self.basis)


@dataclass(frozen=True)
class PatchL1(PatchL2):
    weight: float = 0.29
    h: float = 2.2

    penalty = Penalty.EDGES
