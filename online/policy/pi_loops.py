"""The default backup: PI loops, which know only the direction in which each input acts."""

import numpy as np
from numpy.typing import NDArray

from online.design import Backup, Design
from online.design.plant import Array
from online.design.scales import input_scale
from online.policy.directions import defended, opposed
from online.policy.situation import Outlook

FLAT_OUT = 0.02  # of an input's scale: this near its limit, it has no more to give


class PILoops:
    """Each loop defends one side of its state's bounds. `inward` turns that side into a lower one."""

    def __init__(self, design: Design, backup: Backup) -> None:
        plant, self._backup = design.plant.as_read, backup
        self._U, self._near = plant.inputs.extent, FLAT_OUT * input_scale(plant)
        self.state, self.sign = state, sign = backup.state.astype(int).clip(0), np.sign(backup.gain)
        bounds = plant.states.extent[:, state]
        self.side = np.array([defended(*each) for each in zip(bounds.T, sign, strict=True)])
        self.inward = 1 - 2 * self.side
        self.bound, opposite = np.sort(self.inward * bounds, axis=0)
        self.aim, self._bounded = self.inward * backup.aim, np.isfinite(self.bound)
        # No aim comes nearer to the opposite bound than it lies to its own.
        self.furthest = np.maximum(opposite - np.where(self._bounded, self.aim - self.bound, 0), self.aim)
        by_turns = opposed(state, sign).any(axis=1)
        self.tracks, self.yields = (
            (design.cost.Q.diagonal()[state] > 0) & ~by_turns,
            by_turns & (self._U[0] >= 0),
        )
        self.two_way = (self._U[0] < 0) & (self._U[1] > 0)
        self.acts, self.start = bool(backup.gain.any()), np.clip(backup.start, *self._U)

    def aims(self, outlook: Outlook, margin: Array | None) -> Array:
        """Each moves with the tightest bound in sight, and inwards by any `margin` or to a reference."""
        place, aim, furthest = (self.side, self.state), self.aim, self.furthest
        tightest = (
            self.inward * np.array([outlook.lower[1:].max(axis=0), outlook.upper[1:].min(axis=0)])[place]
        )
        moved = np.subtract(tightest, self.bound, out=np.zeros(len(aim)), where=self._bounded)
        moved[np.isinf(moved) & self.two_way] = 0  # at neither of its limits is such an input off
        if margin is not None:
            moved += np.minimum(margin[place], (furthest - aim) / 2)
            furthest = furthest - margin[1 - self.side, self.state]
        reference = np.minimum(self.inward * outlook.reference[0, self.state], furthest)
        following = np.where(self._bounded, np.maximum(aim + moved, reference), reference)
        return self.inward * np.where(self.tracks, following, aim + moved)

    def inputs(self, y: Array | None, aims: Array, integral: Array) -> tuple[Array, Array]:
        """The inputs, and the next integral. With no reading, the integral alone acts.

        That stays within U, and stands still while the input is pushed past its limit. A heater that has
        a cooler is off in the upper half of the band, and the cooler in the lower.
        """
        if y is None:
            return integral, integral
        push = self._backup.gain * np.clip(aims - y[self.state], -1e20, 1e20)
        u = np.clip(integral + push, *self._U)
        moving = u == integral + push
        integral = np.clip(integral + moving * push / self._backup.integral_time, *self._U)
        off = self.yields & (self.inward * y[self.state] > (self.aim + self.furthest) / 2)
        return np.where(off, self._U[0], u), np.where(off, self._U[0], integral)

    def flat_out(self, u: Array, past: NDArray[np.bool_]) -> bool:
        """Whether each input was at its helpful limit, if its state is `past` a bound: (2, measured)."""
        wanted = self.sign * (1.0 * past[0] - past[1])[self.state]
        return not (
            (wanted > 0) & (u < self._U[1] - self._near) | (wanted < 0) & (u > self._U[0] + self._near)
        ).any()
