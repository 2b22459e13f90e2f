"""The default backup: PI loops, which know only the direction in which each input acts."""

import numpy as np
from numpy.typing import NDArray

from online.design import Backup, Design
from online.design.plant import Array
from online.design.scales import input_scale
from online.policy.backup_design import defended

FLAT_OUT = 0.02  # of an input's scale: this near its limit, it has no more to give


class PILoops:
    """Bounds are as the controller reads them, with a row a step from now."""

    def __init__(self, design: Design, backup: Backup) -> None:
        plant, self._backup = design.plant.as_read, backup
        self._U, self._near = plant.inputs.extent, FLAT_OUT * input_scale(plant)
        self._state, self._sign = backup.state.astype(int).clip(0), np.sign(backup.gain)
        bounds = plant.states.extent[:, self._state]
        self._side = np.array([defended(*each) for each in zip(bounds.T, self._sign, strict=True)])
        self._bound, self._opposite = (
            bounds[side, np.arange(len(side))] for side in (self._side, 1 - self._side)
        )
        self.acts, self.start = bool(backup.gain.any()), np.clip(backup.start, *self._U)

    def aims(self, lower: Array, upper: Array, margin: Array | None) -> Array:
        """Each aim moves with the tightest bound in sight, and inwards by any `margin` on that."""
        side, inward = self._side, 1 - 2 * self._side
        tightest = np.array([lower.max(axis=0), upper.min(axis=0)])[side, self._state]
        bounded = np.isfinite(self._bound)
        moved = np.subtract(tightest, self._bound, out=np.zeros(len(side)), where=bounded)
        moved[np.isinf(moved) & (self._U[0] < 0) & (self._U[1] > 0)] = 0  # no limit of such an input is off
        if margin is not None:
            spare = np.abs(self._opposite - self._backup.aim) - np.abs(
                self._backup.aim - np.where(bounded, self._bound, 0)
            )
            moved += inward * np.minimum(margin[side, self._state], np.maximum(spare, 0) / 2)
        return self._backup.aim + moved

    def inputs(self, y: Array | None, aims: Array, integral: Array) -> tuple[Array, Array]:
        """The inputs, and the next integral. With no reading, the integral alone acts.

        That stays within U, and stands still while the input is pushed past its limit.
        """
        if y is None:
            return integral, integral
        push = self._backup.gain * np.clip(aims - y[self._state], -1e20, 1e20)
        u = np.clip(integral + push, *self._U)
        moving = u == integral + push
        return u, np.clip(integral + moving * push / self._backup.integral_time, *self._U)

    def flat_out(self, u: Array, past: NDArray[np.bool_]) -> bool:
        """Whether each input was at its helpful limit, if its state is `past` a bound: (2, measured)."""
        wanted = self._sign * (1.0 * past[0] - past[1])[self._state]
        return not (
            (wanted > 0) & (u < self._U[1] - self._near) | (wanted < 0) & (u > self._U[0] + self._near)
        ).any()
