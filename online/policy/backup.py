"""The default backup policy, for a plant with no invariant set (Remark 1)."""

import numpy as np

from online.admissible import ROOM
from online.design import Design
from online.nearest import nearest_point
from online.plant import Array
from online.policy.affine import AffinePolicy
from online.scales import input_scale, state_scale
from online.situation import Situation


class BackupPolicy:
    """The default policy, with the next state held within its bounds wherever some input can do that.

    The policy's bounds are soft, so it always gives a little. Under a lasting worst disturbance that
    little would be a violation at every step.
    """

    def __init__(self, design: Design) -> None:
        self._plant, self._policy = design.plant, AffinePolicy(design)
        self._u_scale = input_scale(design.plant)
        identity = np.eye(design.plant.states.size)
        self._F = np.vstack([identity, -identity, design.plant.states.H])
        self._room = ROOM * np.abs(self._F) @ state_scale(design.plant)

    def __call__(self, s: Situation) -> Array:
        u, F, U = self._policy(s), self._F, s.admissible.within_U
        on_w = F @ self._plant.G
        reach = np.maximum(on_w * s.w_lower, on_w * s.w_upper).sum(axis=1)
        bounds = np.concatenate([s.upper[1], -s.lower[1], self._plant.states.h])
        spare = np.concatenate(
            [bounds - reach - self._room - F @ s.admissible.predict(u), U.offset - U.rows @ u]
        )
        rows = np.vstack([F @ self._plant.B, U.rows]) * self._u_scale
        move = nearest_point(rows[np.isfinite(spare)], spare[np.isfinite(spare)])
        return u if move is None else u + self._u_scale * move
