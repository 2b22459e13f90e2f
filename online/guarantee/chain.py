"""Which set the next state must land in: T_k for an account that can pay for k violations in a row."""

import numpy as np

from online.design import Design, Target
from online.design.plant import Array
from online.guarantee.admissible import Admissible, Position, TargetConstraints
from online.guarantee.limits import InputLimits
from online.guarantee.schedule import setback_of
from online.guarantee.tube import EXACT, Tightening


class Chain:
    """Makes each step's admissible sets. It keeps nothing of the step."""

    def __init__(self, design: Design) -> None:
        self.plant = plant = design.plant.as_read
        anywhere = Target(np.zeros((0, len(plant.A))), np.zeros((0, 0)), *np.zeros((3, 0)))
        self.targets = design.sets.targets if design.sets else (anywhere,)
        self._affine, self.top = plant.c.any(), len(self.targets) - 1
        self.auxiliaries = max(target.J.shape[1] for target in self.targets)
        self.limits = InputLimits(plant, self.auxiliaries)
        self.setback = setback_of(design)
        scheduled = [target for row in self.setback.table for target in row] if self.setback else []
        self.constraints = {
            target: TargetConstraints(target, plant, self.auxiliaries)
            for target in (*self.targets, *scheduled)
        }

    def position(
        self,
        x: Array,
        d: Array,
        tightening: Tightening = EXACT,
        relaxation: Array | None = None,
        given: Array | None = None,
    ) -> Position:
        """`given` is an earlier answer to the same sample."""
        drift = self.plant.A.dot(x)
        if self._affine:
            drift += self.plant.c
        if len(d):
            drift += self.plant.E.dot(d)
        return Position(x, d, drift, self.limits.bounds(x, given), tightening, relaxation)

    def options(self, position: Position, level: int) -> list[Admissible]:
        """The admissible sets at a level, best first. Any one of them keeps the guarantee."""
        level = level if level < self.top else self.top
        if self.setback is None or position.relaxation is None:
            return [self._admissible(position, level, self.targets[level], None)]
        choices = self.setback.choices(level, position.relaxation)
        return [self._admissible(position, level, target, wider) for target, wider in choices]

    def _admissible(self, position: Position, level: int, target: Target, wider: Array | None) -> Admissible:
        """The rows hold for every corner of the model, and for every error of the estimate."""
        rows, (_, error, part, point), shift = self.constraints[target], position.tightening, wider
        if rows.on_x is not None:
            shift = (0.0 if wider is None else np.resize(wider, len(rows.H))) - rows.on_x.dot(position.x)
        if part is not None and point is not None:
            # The next state is to lie in (1 − λ) · the target + λ · the point.
            spare = rows.accepted - rows.H @ point[: len(position.x)] - rows.J @ point[len(position.x) :]
            spare += target.reach * (part.b is None)
            shift = (0.0 if shift is None else (1 - part.share) * shift) - part.share * spare
        if error is not None:
            shift = (0.0 if shift is None else shift) - error.support(rows.H)
        return Admissible(self.limits, position, level, rows, shift)
