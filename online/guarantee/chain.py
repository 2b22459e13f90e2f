"""Which set the next state must land in: T_k for an account that can pay for k violations in a row."""

from collections.abc import Iterator

import numpy as np

from online.design import Design, Target
from online.design.plant import Array
from online.guarantee.admissible import Admissible, Position, TargetConstraints
from online.guarantee.limits import InputLimits
from online.guarantee.schedule import setback_of


class Chain:
    """Makes each step's admissible sets. It keeps nothing of the step."""

    def __init__(self, design: Design) -> None:
        self.plant = plant = design.plant.as_read
        anywhere = Target(np.zeros((0, len(plant.A))), np.zeros((0, 0)), *np.zeros((3, 0)))
        self.targets = design.sets.targets if design.sets else (anywhere,)
        self.top = len(self.targets) - 1
        self.auxiliaries = max(target.J.shape[1] for target in self.targets)
        self.limits = InputLimits(plant, self.auxiliaries)
        self.setback = setback_of(design)
        scheduled = [target for row in self.setback.table for target in row] if self.setback else []
        self.constraints = {
            target: TargetConstraints(target, plant, self.auxiliaries)
            for target in (*self.targets, *scheduled)
        }

    def position(
        self, x: Array, d: Array, doubt: Array | None = None, relaxation: Array | None = None
    ) -> Position:
        drift = self.plant.A.dot(x) + self.plant.c
        return Position(x, d, drift + self.plant.E.dot(d) if len(d) else drift, doubt, relaxation)

    def options(self, position: Position, level: int) -> Iterator[Admissible]:
        """The admissible sets at a level, best first. Any one of them keeps the guarantee."""
        level = min(level, self.top)
        if self.setback is None or position.relaxation is None:
            yield self._admissible(position, level, self.targets[level], None)
        else:
            for target, wider in self.setback.choices(level, position.relaxation):
                yield self._admissible(position, level, target, wider)

    def _admissible(self, position: Position, level: int, target: Target, shift: Array | None) -> Admissible:
        """The rows hold for every corner of the model, and for every state within the doubt."""
        rows = self.constraints[target]
        if rows.on_x is not None:
            corners = -rows.on_x.dot(position.x)
            shift = corners if shift is None else corners + np.resize(shift, len(corners))
        if position.doubt is not None:
            reach = rows.H @ (self.plant.A @ position.doubt)
            if rows.on_x is not None:
                reach += rows.on_x @ position.doubt
            shift = (0.0 if shift is None else shift) - np.abs(reach).sum(axis=1)
        return Admissible(self.limits, position, level, rows, shift)
