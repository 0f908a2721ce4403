"""Split an image into its regular part and the rest (Gilboa and Osher, 2008)."""

from dataclasses import dataclass, replace

import numpy as np

from nltile.engine.recipe import Recipe
from nltile.graph.nearest import nearest_graph
from nltile.graph.primal_dual import Penalty, PrimalDual
from nltile.job.common import Job
from nltile.job.tasks import DecomposeJob, ResidualJob
from nltile.models.protocol import Difficulty
from nltile.models.variational import Nonlocal
from nltile.noise.channels import Family
from nltile.operators.fidelity import Fidelity
from nltile.solve.problem import Observation, Problem
from nltile.solve.survey import Survey
from nltile.tasks.task import Task

SEARCH = 17  # a texture is regular only if its repeats lie within the window
# Fitted by benchmarks/fit/tasks.py, group "decompose".
LEVEL = 10.0
PACE = 3.0
L1_SCALE = 0.75  # at this, a spot of a few pixels costs more as variation than as residual
G_RADIUS = 3.0
G_SLACK = 1.0  # the variance of what belongs to neither part


class GNorm:
    """dist²(f - z, G) / 2 slack, where G holds the divergences of fields no longer than `radius`.

    What the projection on G leaves is the total-variation denoising with that weight (Aujol et al., 2005).
    """

    def __init__(self, data: np.ndarray, radius: float, slack: float) -> None:
        self.data = data
        self.radius = radius
        self.slack = slack
        self.graph = nearest_graph(data, patch=7, search=SEARCH, neighbours=8, h=LEVEL, binary=True)
        self.solver = PrimalDual(self.graph, Penalty.LENGTH, np.zeros_like(data))

    def fit(self, image: np.ndarray, step: float) -> np.ndarray:
        outside = self.solver.solve(self.data - image, self.radius, 4)
        return image + np.float32(step / (step + self.slack)) * outside


@dataclass(frozen=True)
class Splitting(Problem):
    split: str
    strength: float

    @property
    def data_bytes(self) -> int:
        return super().data_bytes + 96 * (self.split == "g")  # for a graph and a field of its own

    @property
    def absolute_scale(self) -> float:
        return L1_SCALE * LEVEL

    def difficulty(self) -> Difficulty:
        return Difficulty(start=LEVEL, end=LEVEL, steps=12, pace=PACE, binary=True)

    def fidelity(self, observation: Observation, family: Family, kind: str) -> Fidelity:
        if self.split == "g":
            return GNorm(observation.data, G_RADIUS * max(self.strength, 1e-3), G_SLACK)
        return super().fidelity(observation, family, "absolute")


class Decompose(Task):
    job: DecomposeJob
    uses_noise = False

    def check(self) -> None:
        self.asked = self.job  # whose noise only sets the threshold for defects
        self.job = self.job.but(sigma=0, noise_model=None, fidelity=None)
        if isinstance(self.model, Nonlocal) and "search" not in (self.job.parameters or {}):
            self.model = replace(self.model, search=SEARCH)

    def recipe(self, survey: Survey) -> Recipe:
        return self.inversion(Splitting(self.header, survey, self.job.split, self.job.strength))

    def following(self, name: str, unit: float) -> Job:
        if name not in ("residual", "mask_out"):
            return super().following(name, unit)
        job = self.asked
        images = {"image": job.image, "result": job.out}
        mask = {"as_mask": name == "mask_out", "threshold": job.threshold}
        return ResidualJob.of(job.common() | images | mask)
