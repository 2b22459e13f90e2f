"""The admissible inputs U(x, α_t). With the budget, this carries Theorem 1.

An input is admissible if it keeps its limits and puts the next state in the target for every w in W.
The sets are certified with a margin in each row. Solvers aim half of it inside, and `check` accepts a
quarter. So an answer within a solver's tolerance passes, and no rounding after it can cross a bound.
"""

from dataclasses import dataclass

import numpy as np

from online.design import Target
from online.design.plant import Array, Plant
from online.guarantee.limits import Bounds, InputLimits, at_most, within
from online.guarantee.tube import Tightening
from online.solvers.scaling import ScaledConstraints


class TargetConstraints:
    """The rows that put the next state in a target: its own, once for each corner of an uncertain model.

    With z the nominal next state they read H z + J ξ + `on_x` x + `on_u` u ≤ h − reach.
    """

    def __init__(self, target: Target, plant: Plant, auxiliaries: int) -> None:
        self.target, self.B, self.on_x, self.on_u = target, plant.B, None, None
        self.H, J, limit, margin = target.H, target.J, target.h - target.reach, target.room
        if plant.A_corners is not None and plant.B_corners is not None:
            self.on_x = np.concatenate(target.H @ (plant.A_corners - plant.A))
            self.on_u = np.concatenate(target.H @ (plant.B_corners - plant.B))
            self.H, J, limit, margin = (
                np.concatenate([rows] * len(plant.A_corners)) for rows in (self.H, J, limit, margin)
            )
        self.J = J if J.shape[1] == auxiliaries else np.pad(J, ((0, 0), (0, auxiliaries - J.shape[1])))
        self.accepted = limit - margin / 4
        moved = self.H @ plant.B if self.on_u is None else self.H @ plant.B + self.on_u
        self.scaled = ScaledConstraints(np.hstack([moved, self.J]), limit - margin / 2, self.H, margin)


@dataclass(slots=True)
class Position:
    """Where a step stands, whichever target it aims at."""

    x: Array
    known: Array
    drift: Array  # the next state at u = 0 and w = 0
    bounds: Bounds  # of the input: those of U and of the rate
    tightening: Tightening  # for the estimate's error
    relaxation: Array | None  # how far the bounds of the next steps are promised to be wider than X


@dataclass(slots=True)
class Admissible:
    """U(x, α_t) at one step. `shift`, if there is one, is added to the bounds of the target's rows."""

    limits: InputLimits
    position: Position
    level: int
    constraints: TargetConstraints
    shift: Array | None

    def check(self, u: Array, witness: Array | None) -> bool:
        """Whether u is admissible. Implicit sets need the ξ that shows it."""
        rows = self.constraints
        if not self.limits.allow(u, self.position.bounds):
            return False
        reached = rows.H.dot(self.predict(u))
        if rows.J.shape[1]:
            if witness is None:
                return False
            reached += rows.J.dot(witness)
        if rows.on_u is not None:
            reached += rows.on_u.dot(u)
        if self.shift is not None:
            reached -= self.shift
        return at_most(reached, rows.accepted)

    def predict(self, u: Array) -> Array:
        """The next state without the disturbance."""
        return self.position.drift + self.constraints.B.dot(u)

    def rows(self) -> tuple[Array, Array, Array]:
        """(Gu, J, g): an input in U is admissible if Gu u + J ξ ≤ g for some ξ."""
        scaled, inputs = self.constraints.scaled, self.constraints.B.shape[1]
        return (
            scaled.rows[:, :inputs],
            scaled.rows[:, inputs:],
            scaled.bounds(self.position.drift, self.shift),
        )

    def clip(self, u: Array) -> Array:
        """u within the bounds of U and of its rate, exactly: u itself, if it is."""
        lower, upper = self.position.bounds
        return u if within(lower, u.tolist(), upper) else np.minimum(np.maximum(u, lower), upper)
