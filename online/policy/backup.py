"""The default backup policy, for a plant with no invariant set (Remark 1)."""

from dataclasses import replace

import numpy as np

from online.design import Design
from online.design.plant import Array, Plant, Region
from online.design.scales import input_scale, middle, radius, state_scale
from online.guarantee.safeguard import Proposal
from online.policy.affine import AffinePolicy
from online.policy.situation import Situation
from online.solvers.nearest import nearest_point
from online.solvers.scaling import MARGIN

_AFAR = 1e4  # in radii: a polytope's nearest point to somewhere this far away is its support point


class BackupPolicy:
    """The default policy, with the next state held within its bounds wherever some input can do that.

    The policy's bounds are soft, so it always gives a little. Under a lasting worst disturbance that
    little would be a violation at every step.
    """

    def __init__(self, design: Design) -> None:
        design = replace(design, plant=design.plant.as_read)
        self._plant, self._policy = design.plant, AffinePolicy(design)
        self._u_scale = input_scale(design.plant)
        self._F, self._margin = backup_rows(design.plant)

    def __call__(self, s: Situation) -> Array:
        return self.propose(s).u

    def warm(self, s: Situation) -> None:
        self._policy.warm(s)

    def propose(self, s: Situation) -> Proposal:
        proposal = self._policy.propose(s)
        u, F, U = proposal.u, self._F, s.admissible.limits.scaled
        bounds = np.concatenate([s.upper[1], -s.lower[1], self._plant.states.h])
        spare = np.concatenate([bounds - self._margin - F @ s.admissible.predict(u), U.offset - U.rows @ u])
        rows = np.vstack([F @ self._plant.B, U.rows]) * self._u_scale
        move = nearest_point(rows[np.isfinite(spare)], spare[np.isfinite(spare)])
        return proposal if move is None or not move.any() else Proposal(u + self._u_scale * move)


def backup_rows(plant: Plant) -> tuple[Array, Array]:
    """The rows of X's upper bounds, lower bounds and H, and the margin that each keeps for any w."""
    identity = np.eye(plant.states.size)
    F = np.vstack([identity, -identity, plant.states.H])
    reach = [_support(plant.disturbance, row) for row in F @ plant.G]
    return F, reach + MARGIN * np.abs(F) @ state_scale(plant)


def _support(W: Region, direction: Array) -> float:
    """The most of direction · w over W."""
    centre, half, (F, f) = middle(W), radius(W), W.rows
    if len(W.h) and (direction * half).any():
        far = _AFAR * direction * half / np.abs(direction * half).max()
        move = nearest_point(F * half, f - F @ (centre + half * far))
        if move is not None:
            return float(direction @ (centre + half * (far + move)))
    return float(direction @ centre + np.abs(direction) @ half)
