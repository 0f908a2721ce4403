"""Alternation between the data's step and a model's. This is what lets any model serve any operator."""

from collections.abc import Callable

import numpy as np

from nltile.models.protocol import Data

# Fitted by benchmarks/fit/groups.py.
LAST_STEP = 0.5  # of the data step that ends an annealing, as a share of the one before


def admm(
    data: Data, prox: Callable[[np.ndarray], np.ndarray], start: np.ndarray, step: float, iterations: int
) -> np.ndarray:
    """Minimises fidelity + J, where prox(v) minimises step × J(u) + ½‖u - v‖² (Boyd et al., 2011).

    It converges for any step. Both steps may be inexact, as long as they carry on from their last call.
    """
    image = start
    multiplier = np.zeros_like(start)
    for _ in range(iterations):
        source = data.fit(image - multiplier, step) + multiplier
        image = prox(source)
        multiplier = source - image
    return data.fit(image - multiplier, step)


def anneal(
    data: Data, prior: Callable[[np.ndarray, np.ndarray, float, int], np.ndarray], effort: float
) -> np.ndarray:
    """ADMM with a denoiser for the model's step, at a noise level that falls (plug-and-play).

    `prior` takes the image to denoise, the last estimate, the level and a count. Part of the multiplier is
    forgotten at each step, because the denoiser changes with the estimate and the level.
    """
    difficulty = data.difficulty
    image = data.guess()
    multiplier = np.float32(0)
    for count, progress in enumerate(np.linspace(0, 1, max(round(difficulty.steps * effort), 2))):
        level = difficulty.level(float(progress))
        step = level**2 / difficulty.weight
        source = data.fit(image - multiplier, step) + multiplier
        image = prior(source, image if count else source, level, count)
        multiplier = np.float32(difficulty.memory) * (source - image)
    return data.fit(image, LAST_STEP * step)
