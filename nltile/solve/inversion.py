"""Any problem with any model: minimise fidelity(operator(u), f) + model(u)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nltile.engine.recipe import ESTIMATE, Reader, Reduction
from nltile.kernels.planes import mixed
from nltile.models.protocol import Difficulty, Form, Model, Sums, Tuning
from nltile.noise.channels import Family, spans
from nltile.noise.equalising import Evener
from nltile.operators.fidelity import Fidelity
from nltile.solve.planar import Stackable, residuals, tuned
from nltile.solve.problem import Observation, Problem
from nltile.tiling.box import Box, Halo
from nltile.tiling.frame import Frame
from nltile.tiling.mirroring import extended

CONSTRAINED_ROUNDS = 7  # beyond the model's own, for λ to settle
HALO = 48  # after many alternations influence never ends, but it has faded by here
CUBE_HALO = 20  # two search windows of cubes


@dataclass(frozen=True)
class TileData:
    """One family's data as its model sees them: with even noise, and rotated to the family's basis."""

    observation: Observation
    fidelity: Fidelity
    basis: np.ndarray
    equaliser: Evener | None
    difficulty: Difficulty

    def guess(self, *, textured: bool = False) -> np.ndarray:
        return self.for_model(self.observation.guess(textured))

    def fit(self, image: np.ndarray, step: float) -> np.ndarray:
        return self.for_model(self.fidelity.fit(self.from_model(image), step))

    def for_model(self, image: np.ndarray) -> np.ndarray:
        return mixed(self.basis, self.equaliser.apply(image) if self.equaliser else image)

    def from_model(self, image: np.ndarray) -> np.ndarray:
        channels = mixed(self.basis.T, image)
        return self.equaliser.undo(channels) if self.equaliser else channels


@dataclass(frozen=True)
class Inversion(Stackable):
    problem: Problem
    model: Model
    fidelity: str
    strength: float

    @property
    def constrained(self) -> bool:
        return self.fidelity == "constrained" and self.problem.sigma > 0

    @property
    def rounds(self) -> int:
        return self.model.inverse_rounds + CONSTRAINED_ROUNDS * self.constrained

    @property
    def halo(self) -> Halo:
        # A later round needs the estimate on all of the operator's domain.
        return self._solved.plus(Halo.flat(self.problem.padding * (self.rounds > 1)))

    @property
    def margin(self) -> Halo:
        return self.problem.margin

    @property
    def _solved(self) -> Halo:
        """How far around the kept pixels a tile is solved. A volume's models have smaller windows."""
        if self.model.form is Form.APART:
            return Halo.flat(HALO).plus(self.problem.reach)
        most = CUBE_HALO if self.model.form is Form.CUBES else HALO
        return Halo(*(min(most, width) for width in self.model.halos)).plus(self.problem.reach)

    @property
    def unit(self) -> float:
        return self.problem.difficulty().level(0.5) * max(self.problem.units.scale)

    @property
    def piece_channels(self) -> int:
        return sum(len(family.channels) for family in self.problem.families)

    @property
    def bytes_per_pixel(self) -> int:
        together = max(len(family.channels) for family in self.problem.families)
        padded = 1 + self.problem.padding / 256  # at most, for a tile of default size
        solving = self.model.bytes_per_pixel(together) + self.problem.data_bytes * together
        return round(padded * solving) + 16 * self.piece_channels

    def reductions(self, number: int) -> list[Reduction]:
        if number == 0:
            return self.problem.reductions()
        return residuals(number) if self.constrained else []

    def tune(self, last: Tuning | None, totals: Sums) -> Tuning:
        """For the constrained form: a secant step on log λ towards a residual of σ over the whole image."""
        if last is None or not any(totals[:1]):
            return last or {"log_weight": 0.0}
        excess = math.log(totals[0] / totals[1] / (self.strength * self.problem.sigma) ** 2)
        # The first slope and the bounds steady the search; they do not set its goal.
        slope = last.get("slope", 0.3)
        if abs(last.get("moved", 0)) > 0.02:
            slope = min(max((excess - last["excess"]) / last["moved"], 0.05), 2)
        moved = min(max(-excess / slope, -1.5), 1.5)
        return {"log_weight": last["log_weight"] + moved, "excess": excess, "moved": moved, "slope": slope}

    def restore_plane(self, read: Reader, frame: Frame, number: int) -> tuple[np.ndarray, Sums]:
        if self.constrained:
            weight = math.exp(tuned(self.tune, read, number)["log_weight"])
        else:
            weight = self.problem.weight_factor * max(self.strength, 1e-3) ** 2
        deep = self.model.form is not Form.APART
        piece = np.empty((self.piece_channels, *frame.keep.shape[not deep :]), np.float32)
        sums = np.zeros(2)
        box = frame.keep.grown(self._solved) & frame.read
        for family, part in spans(self.problem.families):
            observation = (self.problem.observe_volume if deep else self.problem.observe)(read, box, family)
            operator = observation.operator
            if (answer := self.problem.answer(observation, frame.keep)) is not None:
                piece[part] = answer
                continue
            data = self._data(observation, family, weight)
            start = None
            if number:
                estimate = read(ESTIMATE, frame.read)[part]
                start = data.for_model(extended(estimate, frame.read, operator.domain))
            solved = self.model.invert(data, start, replace(frame, read=operator.domain), number)
            result = self.problem.settled(data.from_model(solved), data.fidelity, box)
            piece[part] = frame.keep.cut(result, operator.domain)
            if self.constrained:
                core = self.problem.share(frame.core, box)
                known = observation.known[core]
                residual = (operator.forward(result) - observation.data)[core]
                sums += np.square(residual, dtype=np.float64)[known].sum(), known.sum()
        return piece, tuple(sums.tolist())

    def finish_plane(self, read: Reader, estimate: np.ndarray, box: Box) -> np.ndarray:
        values = np.empty_like(estimate)
        for family, part in spans(self.problem.families):
            values[family.channels] = estimate[part]
        return self.problem.finish(read, values, box)

    def first_guess(self, read: Reader, box: Box) -> np.ndarray:
        """The output as it would be without a model."""
        observations = (self.problem.observe(read, box, family) for family in self.problem.families)
        guesses = [seen.guess(False)[box.in_plane(seen.operator.domain)] for seen in observations]
        return self.finish_plane(read, np.concatenate(guesses), box)

    def _data(self, observation: Observation, family: Family, weight: float) -> TileData:
        usual = self.problem.difficulty()
        difficulty = replace(usual, weight=usual.weight * weight)
        fidelity = self.problem.fidelity(observation, family, self.fidelity)
        equaliser = self.problem.equaliser(observation, family)
        return TileData(observation, fidelity, np.array(family.basis), equaliser, difficulty)
