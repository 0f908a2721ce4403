"""The calculus on an image's patch graph, with plain arrays in and out."""

import numpy as np

from nltile.errors import InputError
from nltile.graph.nearest import nearest_graph
from nltile.kernels.simd import LANES


class PatchGraph:
    """Directed edges from each pixel of `guide` to the `neighbours` with the most similar patches.

    With d the mean squared difference between patches and d₁ a pixel's smallest, the weights are
    exp(-(d - d₁) / h²). Of equally good neighbours, the nearer is chosen.

    Parameters
    ----------
    guide : ndarray
        A finite (y, x) or (channel, y, x) image.
    h : float
        In the guide's units; start from half the noise's σ.
    patch, search : int
        The odd sides of a patch, up to 17, and of the window in which neighbours are sought, from 3 to 45.
    neighbours : int
        Edges from each pixel.
    binary : bool
        Give every edge the weight 1.

    Examples
    --------
    >>> image = np.random.default_rng(0).random((32, 48))
    >>> nltile.graph.PatchGraph(image, h=0.2).gradient(image).shape
    (32, 48, 8)
    """

    def __init__(
        self,
        guide: np.ndarray,
        h: float,
        *,
        patch: int = 7,
        search: int = 13,
        neighbours: int = 8,
        binary: bool = False,
    ) -> None:
        guide = np.asarray(guide, np.float32)
        if guide.ndim not in (2, 3) or not guide.size or not np.isfinite(guide).all():
            raise InputError("The guide must be a finite (y, x) or (channel, y, x) array.")
        if guide.ndim == 3 and guide.shape[2] <= 4 < guide.shape[0]:
            raise InputError(f"The guide's channels must come first, but its shape is {guide.shape}.")
        if patch not in range(1, 18, 2) or search not in range(3, 46, 2) or neighbours < 1 or not h > 0:
            raise InputError(
                "patch must be odd up to 17, search odd from 3 to 45, and neighbours and h positive."
            )
        self._graph = nearest_graph(
            guide.reshape(-1, *guide.shape[-2:]),
            patch=patch,
            search=search,
            neighbours=neighbours,
            h=h,
            binary=binary,
        )

    @property
    def weights(self) -> np.ndarray:
        """(y, x, edge). Zero marks an edge that a tiny image has no neighbour for."""
        return self._graph.by_pixel(self._graph.roots) ** 2

    @property
    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column at the end of each edge, so `image[..., *graph.neighbours]` is a field."""
        graph = self._graph
        y, x = np.indices(graph.shape)[..., None]
        return np.divmod(y * graph.stride + x + graph.by_pixel(graph.offsets), graph.stride)

    def gradient(self, image: np.ndarray) -> np.ndarray:
        """(u(y) - u(x)) √w(x, y)."""
        field = self._graph.gradient(self._checked(image, self._graph.shape))
        return self._graph.by_pixel(np.moveaxis(field, 2, 0)).reshape(*np.shape(image), -1)

    def divergence(self, field: np.ndarray) -> np.ndarray:
        """Minus the adjoint of the gradient."""
        graph = self._graph
        slots = graph.roots.shape[2]
        given = self._checked(field, (*graph.shape, slots))
        padded = np.pad(given, [(0, 0), (0, 0), (0, graph.stride - graph.shape[1]), (0, 0)])
        laid = graph.zero_field(len(given))
        laid[...] = padded.reshape(len(given), graph.shape[0], -1, LANES, slots).transpose(1, 2, 0, 4, 3)
        return graph.divergence(laid).reshape(np.shape(field)[:-1])

    def laplacian(self, image: np.ndarray) -> np.ndarray:
        """½ div ∇u: the sum of (u(y) - u(x)) w(x, y), with w made symmetric."""
        return self.divergence(self.gradient(image)) / 2

    def curvature(self, image: np.ndarray, epsilon: float = 1e-6) -> np.ndarray:
        """div(∇u / |∇u|), which is minus the derivative of the total variation. Channels share the length."""
        field = self.gradient(image)
        squares = np.square(field).sum(axis=(-1, *range(field.ndim - 3)))
        return self.divergence(field / np.sqrt(squares + epsilon**2)[..., None])

    def _checked(self, array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        if np.shape(array)[-len(shape) :] != shape:
            raise InputError(f"The array's shape must end in {shape}, not be {np.shape(array)}.")
        return np.asarray(array, np.float32).reshape(-1, *shape)
