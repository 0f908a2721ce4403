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
from nltile.graph.primal_dual import Penalty
from nltile.kernels.patches import add_divergence, add_squared_distances, project, projection, sweep_over
from nltile.kernels.planes import laid_out, smoothed
from nltile.kernels.primal_dual import primal_step
from nltile.kernels.simd import LANES, buffer, row_stride, whole_vectors
from nltile.models.protocol import Sums, Tuning, require
from nltile.models.variational import Nonlocal
from nltile.tiling.frame import Frame

MOST_PATCHES = 20_000  # from which the components are learnt
# Fitted by benchmarks/fit/patches.py, like the solver's balances and the models' weight, h and components.
SUPPORT_H = 0.3  # the h by which neighbours are picked; a larger one favours near pixels


def padded_stride(width: int) -> int:
    return row_stride(width + LANES)  # a vector holds both margins of the widest patch


def with_margins(image: np.ndarray, patch: int) -> np.ndarray:
    """A (channel, y, x) image, mirrored at its borders, as the kernels read its patches."""
    return laid_out(image, (patch // 2,) * 4, padded_stride(image.shape[2]))


def without_margins(padded: np.ndarray, patch: int, shape: tuple[int, ...]) -> np.ndarray:
    """The adjoint of `with_margins`, in place."""
    radius = patch // 2
    height, width = shape
    for view, size in ((padded, height), (padded.swapaxes(1, 2), width)):
        sources = np.pad(np.arange(size), radius, "symmetric") + radius
        for n in (*range(radius), *range(radius + size, len(sources))):
            view[:, sources[n]] += view[:, n]
    return padded[:, radius : radius + height, radius : radius + width]


def features_of(image: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The components of every pixel's patch, channel after channel, in rows of whole vectors."""
    channels, height, width = image.shape
    padded = with_margins(image, basis.shape[1])
    features = buffer(channels * len(basis), height, whole_vectors(width))
    project(padded, projection(basis, padded.shape[2]), features)
    return features


def triangular(basis: np.ndarray) -> np.ndarray:
    """Turned within its span, which keeps every length, so that component n starts with n zeros."""
    by_column = basis.swapaxes(1, 2)  # the adjoint can skip only whole columns
    _, upper = np.linalg.qr(by_column.reshape(len(basis), -1))
    return upper.reshape(basis.shape).swapaxes(1, 2)


class PatchSolver:
    """The method of `PrimalDual`, with the projection in front of the gradient.

    Its dual is a whole patch on every edge, a kilobyte a pixel. But until it is cut, that is the gradient of
    one image, the sum of the past steps. For squares nothing is ever cut. For lengths, cutting the sum only
    as it is used (dual averaging) denoises as well. But it is slow to follow a target that is `moving`, so
    there the dual is kept.
    """

    balance = 20.0
    averaging_balance = 10.0

    def __init__(
        self, graph: Graph, penalty: Penalty, start: np.ndarray, basis: np.ndarray, *, moving: bool
    ) -> None:
        self.graph = graph
        self.squared = penalty is Penalty.SQUARES
        if not self.squared and not moving:
            self.balance = self.averaging_balance
        self.patch = basis.shape[1]
        self.image, self.ahead = graph.lay_out(start), graph.lay_out(start)
        self.past, self.divergence = buffer(*self.image.shape), buffer(*self.image.shape)
        # A pixel takes part in the edges of every patch that holds it.
        degree = smoothed(graph.plain(graph.degree())[None], (1.0,) * self.patch)
        self.steps = graph.lay_out(self.balance / np.maximum(degree, 1e-3))
        basis = triangular(basis)
        self.forward = projection(basis, padded_stride(graph.shape[1]))
        weights = graph.roots**2 if self.squared else graph.roots
        self.sweep = sweep_over(graph.offsets, weights, graph.reach(), basis, len(start))
        self.field = None
        if moving and not self.squared:
            self.field = buffer(graph.rows, graph.stride, weights.shape[2], self.sweep.features.shape[1])

    def solve(self, target: np.ndarray, weight: float, iterations: int) -> np.ndarray:
        target = self.graph.lay_out(target)
        for _ in range(iterations):
            self._dual_step(float(weight))
            primal_step(target, self.steps, self.divergence, self.image, self.ahead)
        return self.graph.plain(self.image).copy()

    def _dual_step(self, weight: float) -> None:
        step = 0.5 / self.balance
        self.past += np.float32(step) * self.ahead
        if self.squared:
            self.past *= np.float32(weight / (weight + step))
        padded = with_margins(self.graph.plain(self.past), self.patch)
        spread = buffer(*padded.shape)
        longest = np.inf if self.squared else weight
        add_divergence(padded, self.forward, self.sweep, longest, self.field, spread)
        self.graph.plain(self.divergence)[...] = without_margins(spread, self.patch, self.graph.shape)
        if self.field is not None:
            self.past.fill(0)  # it has gone into the field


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
        chosen = [view[np.divmod(range(0, view[..., 0, 0].size, every), view.shape[1])] for view in views]
        patches = np.concatenate(chosen).reshape(-1, self.patch**2)
        known = np.isfinite(patches)
        patches = np.where(known, patches - (patches[known].mean() if known.any() else 0), 0)
        flags = known.astype(np.float32)
        pairs = np.maximum(flags.T @ flags, 1)  # whole numbers, so exact in any order
        vectors = np.linalg.eigh(np.einsum("ni,nj->ij", patches, patches) / pairs)[1].T[::-1]
        return vectors[: self.components].ravel().tolist()

    def taught(self, lesson: list[float]) -> Self:
        return replace(self, learnt=tuple(lesson))

    def bytes_per_pixel(self, channels: int) -> int:
        # Each feature is held three times for the graph, or on every edge and once more where a dual is kept.
        copies = 3 if self.penalty is Penalty.SQUARES else max(self.edges + 1, 3)
        return super().bytes_per_pixel(channels) + 4 * copies * whole_vectors(channels * self.components)

    def graph(self, guide: np.ndarray, level: float, *, binary: bool = False) -> Graph:
        features = features_of(guide, self.basis)
        # The first channel holds most of the detail, and picks the neighbours for all.
        first = features[: self.components, :, : guide.shape[2]]
        support = nearest_graph(
            first, patch=1, search=self.search, neighbours=self.neighbours, h=SUPPORT_H * level, binary=True
        )
        return self.weighted(support, features, self.h * len(guide) ** 0.5 * level)

    def weighted(self, support: Graph, features: np.ndarray, h: float) -> Graph:
        """The weights of maximum entropy on the edges of a binary graph."""
        squares = buffer(*support.roots.shape)
        add_squared_distances(features, support.offsets, squares)
        costs = squares / (2 * h**2) if self.penalty is Penalty.SQUARES else np.sqrt(squares) / h
        weights = np.exp(-np.minimum(costs, 40)) * support.roots
        # The window holds the pixel itself, at no cost. It takes the weight of a patch that has no match.
        weights /= 1 + weights.sum(axis=2, keepdims=True)
        roots = buffer(*weights.shape)
        roots[...] = np.sqrt(weights) if self.penalty is Penalty.SQUARES else weights
        return replace(support, roots=roots)

    def prox(self, graph: Graph, start: np.ndarray, *, inverse: bool = False) -> PatchSolver:
        return PatchSolver(graph, self.penalty, start, self.basis, moving=inverse)


@dataclass(frozen=True)
class PatchL1(PatchL2):
    weight: float = 0.29
    h: float = 2.2

    penalty = Penalty.EDGES

    def denoise(
        self, noisy: np.ndarray, estimate: np.ndarray | None, frame: Frame, tuning: Tuning
    ) -> tuple[np.ndarray, Sums]:
        """The first of several rounds only makes a guide, for which half the iterations do."""
        is_guide = estimate is None and self.rounds > 1
        model = replace(self, iterations=(self.iterations + 1) // 2) if is_guide else self
        return PatchL2.denoise(model, noisy, estimate, frame, tuning)
