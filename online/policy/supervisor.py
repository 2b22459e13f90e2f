"""What makes up for a wrong model: the evidence against it, the margins, the backup and the set points."""

from typing import Any

import numpy as np

from online.arguments import Request
from online.design import Design
from online.design.plant import Array
from online.guarantee.admissible import Admissible
from online.guarantee.chain import Chain
from online.guarantee.estimate import Estimate
from online.guarantee.record import State
from online.guarantee.trust import FULL
from online.policy.backup_design import backup_of
from online.policy.margin import Margins
from online.policy.pi_loops import PILoops
from online.policy.projection import Projector
from online.policy.set_points import SetPoints
from online.policy.situation import drawn_in

BLENDED = 8  # steps over which the inputs go from the model's last to the backup's


class Supervisor:
    """It keeps nothing itself: each method brings its part of a state up to date."""

    def __init__(self, design: Design, chain: Chain, has_users_backup: bool) -> None:
        plant, backup = design.plant.as_read, backup_of(design)
        self._m, self._alpha, self._projector = plant.measured, design.settings.alpha, Projector(chain)
        self._loops, self._margins = PILoops(design, backup), Margins(plant, self._alpha)
        self._set_points = design.thermostats and SetPoints(design, design.thermostats, backup)
        self._can_hand_over = has_users_backup or self._loops.acts

    def judge(self, state: State, last: State, estimate: Estimate, request: Request, overdrawn: bool) -> None:
        """Learn from the sample that `state` has just counted."""
        y, earlier, innovation = request.y, last.prediction, estimate.innovation
        if y is None:
            return
        if self._set_points and state.t == last.t + 1 and not earlier.missed:
            state.thermostats = self._set_points.learnt(state.thermostats, y, earlier.origin, state.before)
        if not (overdrawn or estimate.unexplained or state.margin is not None or state.trust != FULL):
            return
        outlook, trusted = request.outlook, state.trust.since is None
        excess = np.array([outlook.lower[0, : self._m] - y, y - outlook.upper[0, : self._m]])
        # A state on its way back teaches nothing: only a violation that came unforeseen, or else anew.
        surprising: Any = not last.violated
        if trusted:
            surprising = innovation is not None and excess + np.outer([1, -1], innovation) <= 0
        state.margin = self._margins.after(state.margin, excess * (surprising & overdrawn))
        if self._can_hand_over:
            flat_out = earlier.u is not None and self._loops.flat_out(earlier.u, excess > 0)
            state.trust = state.trust.after(
                state.t, self._alpha, overdrawn, estimate.unexplained, state.violated, flat_out
            )
        elif not trusted:  # the state is from a controller that had a backup
            state.trust = FULL
        if trusted != (state.trust.since is None):
            state.margin = state.integral = None

    def backup(self, state: State, request: Request, admissible: Admissible, own: Array | None) -> Array:
        """The input while the model is set aside: the user's `own`, or else that of the PI loops."""
        last, age = state.prediction.u, state.t - (state.trust.since or 0)
        if (u := own) is None and self._loops.acts:
            integral = self._loops.start if state.integral is None else state.integral
            u, state.integral = self._loops.inputs(request.y, self._aims(state, request), integral)
            if last is not None and age < BLENDED:
                u = last + (u - last) * (age + 1) / (2 * BLENDED)
        if u is None:
            u = admissible.limits.anchor if last is None else last
        return self._projector.within_limits(admissible, u)

    def set_points(self, state: State, request: Request) -> None:
        """Choose them for the input that `state` has just taken."""
        if not self._set_points:
            return
        outlook, prediction = request.outlook, state.prediction
        assert prediction.u is not None
        assert prediction.x is not None
        if state.margin is not None:
            outlook = drawn_in(outlook, slice(1, 2), *state.margin)
        bounds = np.array([outlook.lower[1], outlook.upper[1]])
        if state.trust.since is None:
            wanted = self._set_points.wanted(prediction.u, prediction.x, bounds)
        else:
            wanted = self._aims(state, request)
            wanted = np.where(np.isfinite(wanted), wanted, self._set_points.drifting(prediction.x, bounds))
        state.thermostats = self._set_points.chosen(state.thermostats, request.y, wanted, bounds)

    def _aims(self, state: State, request: Request) -> Array:
        return self._loops.aims(request.outlook.lower[1:], request.outlook.upper[1:], state.margin)
