"""Derivatives and Hamilton-Jacobi equations on scattered points (Gilboa and Osher, 2008, section 3)."""

from collections.abc import Callable

import numpy as np

from nltile.errors import InputError


class PointGraph:
    """Weights w ≥ 0 from each of `points` to its nearest, with Σ w (y-x)(y-x)ᵀ = I.

    That makes derivatives of linear functions exact. Where neighbours surround a point, the weights also have
    Σ w |y - x| (y - x) = 0, so that the scheme's viscosity has no drift; `interior` marks those points.

    Parameters
    ----------
    points : ndarray
        (point, dimension). They must be finite, distinct, and more than the dimensions.
    neighbours : int, optional
        Edges from each point; by default 2d(d + 3) in d dimensions.

    Examples
    --------
    >>> points = np.random.default_rng(0).random((50, 2))
    >>> nltile.graph.PointGraph(points).derivatives(points @ [2, -3])[0].round(6).tolist()
    [2.0, -3.0]
    """

    def __init__(self, points: np.ndarray, neighbours: int | None = None) -> None:
        from scipy import optimize, spatial

        points = np.asarray(points, np.float64)
        if points.ndim != 2 or not np.isfinite(points).all() or len(points) <= points.shape[1]:
            raise InputError(
                "points must be a finite (point, dimension) array with more points than dimensions."
            )
        count, rank = points.shape
        wanted = min(neighbours or 2 * rank * (rank + 3), count - 1)
        distances, found = spatial.KDTree(points).query(points, wanted + 1)
        self.neighbours, self._distances = found[:, 1:], distances[:, 1:]
        if not self._distances.all():
            raise InputError("Two of the points coincide.")
        self._steps = points[self.neighbours] - points[:, None]
        self.weights = np.zeros(self._distances.shape)
        self.interior = np.zeros(count, bool)
        rows, columns = np.triu_indices(rank)
        moments = np.concatenate([rows == columns, np.zeros(rank)])
        for point, directions in enumerate(self._steps / self._distances[..., None]):
            conditions = np.concatenate([directions[:, rows] * directions[:, columns], directions], axis=1).T
            shares, error = optimize.nnls(conditions, moments)
            self.interior[point] = error < 1e-9
            if not self.interior[point]:
                shares, error = optimize.nnls(conditions[:-rank], moments[:-rank])
            self.weights[point] = shares / self._distances[point] ** 2
        # At a corner no such weights exist. The moments that they do have are divided out of the derivatives.
        reached = np.einsum("pe,pei,pej->pij", self.weights, self._steps, self._steps)
        self._correction = np.linalg.pinv(reached)

    def derivatives(self, values: np.ndarray) -> np.ndarray:
        """(point, dimension): Σ w (u(y) - u(x)) (y - x)."""
        sums = np.einsum("pe,pei->pi", self._differences(values), self._steps)
        return np.einsum("pij,pj->pi", self._correction, sums)

    def longest_step(self, speed: float) -> float:
        """The longest time step at which `hamilton_jacobi_step` is monotone."""
        if not speed > 0:
            raise InputError(f"The speed must be above 0, not {speed}.")
        return float(1 / (2 * speed * (self.weights * self._distances).sum(axis=1).max()))

    def hamilton_jacobi_step(
        self, values: np.ndarray, hamiltonian: Callable[[np.ndarray], np.ndarray], speed: float, step: float
    ) -> np.ndarray:
        """One Lax-Friedrichs step of uₜ + H(∇u) = 0. `speed` bounds |∇H|.

        It is monotone and consistent at interior points. The others need boundary values from the caller.
        """
        if not 0 < step <= self.longest_step(speed):
            raise InputError(
                f"The step must be above 0 and at most {self.longest_step(speed):.3g}, not {step}."
            )
        viscosity = speed * (self._differences(values) * self._distances).sum(axis=1)
        rates = hamiltonian(self.derivatives(values))
        if np.shape(rates) not in ((), viscosity.shape):
            raise InputError(f"The Hamiltonian must give one number for each point, not {np.shape(rates)}.")
        return values + step * (viscosity - rates)

    def _differences(self, values: np.ndarray) -> np.ndarray:
        if np.shape(values) != self.interior.shape:
            raise InputError(f"values must have one number for each of the {len(self.interior)} points.")
        return self.weights * (np.asarray(values)[self.neighbours] - np.asarray(values)[:, None])
