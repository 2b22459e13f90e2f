"""What makes up for a wrong model: the evidence against it, the margins, the backup and the set points."""

import numpy as np

from online.arguments import Request
from online.design import Design
from online.design.plant import Array
from online.guarantee.admissible import Admissible
from online.guarantee.disturbance import DisturbanceTest
from online.guarantee.estimate import Estimate
from online.guarantee.record import State
from online.guarantee.trust import FULL, Sample, haste
from online.policy.backup_design import backup_of
from online.policy.margin import Margins
from online.policy.pi_loops import PILoops
from online.policy.projection import Projector
from online.policy.set_points import SetPoints
from online.policy.situation import drawn_in

BLENDED = 8  # steps over which the inputs go from the model's last to the backup's
SETTLED = 32  # steps after which a violation is the backup's own
LASTING = 0.2  # of a violation under the backup: the least by which it counts as getting deeper
_OUTWARD = np.array([[1.0], [-1.0]])  # of a fall, for the lower bounds and for the upper


class Supervisor:
    """It keeps nothing itself: each method brings its part of a state up to date."""

    def __init__(
        self, design: Design, projector: Projector, test: DisturbanceTest, has_users_backup: bool
    ) -> None:
        plant, backup = design.plant.as_read, backup_of(design)
        self._m, self._alpha, self._projector = plant.measured, design.settings.alpha, projector
        self._loops, self._margins = PILoops(design, backup), Margins(plant, self._alpha)
        self._set_points = design.thermostats and SetPoints(design, design.thermostats, backup)
        self._test, self._haste = test, haste(plant.sample_time)
        self._certified = design.sets is not None and design.thermostats is None
        self._can_hand_over = has_users_backup or self._loops.acts

    def judge(self, state: State, last: State, estimate: Estimate, request: Request, overdrawn: bool) -> None:
        """Learn from the sample that `state` has just counted."""
        if (y := request.y) is None:
            return
        earlier = last.prediction
        if self._set_points and state.t == last.t + 1 and not earlier.missed:
            state.thermostats = self._set_points.learnt(state.thermostats, y, earlier.origin, state.before)
        if state.trust is FULL and state.margin is None and not (overdrawn or estimate.unexplained):
            return
        innovation = estimate.innovation
        outlook, trusted = request.outlook, state.trust.since is None
        excess = np.array([outlook.lower[0, : self._m] - y, y - outlook.upper[0, : self._m]])
        flat_out = earlier.u is not None and self._loops.flat_out(earlier.u, excess > 0)
        before = None if earlier.missed else earlier.origin
        growth = np.zeros_like(excess) if before is None else _OUTWARD * (before[: self._m] - y)
        if trusted:  # a state on its way back teaches nothing, so the model must not have foreseen the excess
            unforeseen = innovation is not None and excess + _OUTWARD * innovation <= 0
            state.margin = self._margins.steered(state.margin, np.where(unforeseen & overdrawn, excess, 0.0))
        elif self._age(state) > SETTLED and not flat_out:
            deeper = np.minimum(excess, growth)
            state.margin = self._margins.deepened(state.margin, np.maximum(deeper, LASTING * excess))
        if self._can_hand_over:
            plain = estimate.error is None or (innovation is not None and self._test.fits(innovation))
            explained = False if estimate.unexplained else plain or None
            returning = flat_out or bool((growth[excess > 0] < 0).all())
            sample = Sample(overdrawn, state.violated, returning, self._certified, explained)
            trust = state.trust.after(state.t, sample, self._alpha, self._haste)
            state.trust = FULL if trust == FULL else trust
        elif not trusted:  # the state is from a controller that had a backup
            state.trust = FULL
        if trusted != (state.trust.since is None):
            state.margin = state.integral = None

    def backup(self, state: State, request: Request, admissible: Admissible, own: Array | None) -> Array:
        """The input while the model is set aside: the user's `own`, or else that of the PI loops."""
        last, age = state.prediction.u, self._age(state)
        if (u := own) is None and self._loops.acts:
            integral = self._loops.start if state.integral is None else state.integral
            u, state.integral = self._loops.inputs(
                request.y, self._loops.aims(request.outlook, state.margin), integral
            )
            if last is not None and age < BLENDED:
                u = last + (u - last) * (age / BLENDED) ** 2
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
            preferred = np.array([outlook.preferred_lower[1], outlook.preferred_upper[1]])
            wanted = self._set_points.wanted(prediction.u, prediction.x, bounds, preferred)
        else:
            wanted = self._loops.aims(request.outlook, state.margin)
            wanted = np.where(np.isfinite(wanted), wanted, self._set_points.drifting(prediction.x, bounds))
        state.thermostats = self._set_points.chosen(state.thermostats, request.y, wanted, bounds)

    def _age(self, state: State) -> float:
        """The steps that the backup has been given, this one included. Long ones count for more."""
        return (state.t - (state.trust.since or 0) + 1) * self._haste
