"""Judges each sample: was it a violation, and did a condition of the guarantee fail?"""

from dataclasses import replace

import numpy as np

from online import breaches
from online.design.plant import Array, Plant
from online.errors import InputError
from online.guarantee.budget import Budget
from online.guarantee.estimate import Estimate, Prediction, StateEstimator
from online.guarantee.limits import within
from online.guarantee.record import State

LONGEST_SILENCE = 1000  # samples with no step through which the error is followed, which takes time


class Monitor:
    """`plant` is the plant as it is read, so that noise can hide no violation."""

    def __init__(self, plant: Plant, budget: Budget, estimator: StateEstimator) -> None:
        self._plant, self._budget, self._estimator = plant, budget, estimator
        self._has_hard, self._bounded = bool(plant.hard.present.any()), bool(plant.states.present.any())
        self._hard, self._D, self._X = (
            (region.lower.tolist(), region.upper.tolist())
            for region in (plant.hard, plant.known, plant.states)
        )

    def observe(
        self, state: State, y: Array | None, d: Array, applied: Array | None, skipped: int
    ) -> tuple[Estimate, list[str]]:
        """The estimate at this sample, and the conditions that have failed on the way.

        The state is brought up to the sample. It stays `protected` only if all went as its step had reckoned.
        """
        estimator = self._estimator
        if applied is not None and (state.prediction.u is None or (applied != state.prediction.u).any()):
            state.prediction, state.protected = estimator.applied(state.prediction, applied), False
        causes = self.skip(state, skipped, d) if skipped else []
        if state.history is not None:
            state.prediction = state.history if applied is None else estimator.applied(state.history, applied)
            state.history, state.protected = None, False
        if y is not None:
            estimate = estimator.measure(state.prediction, y, d, state.protected, state.episode is not None)
        elif state.prediction.x is not None:
            estimate = estimator.coast(state.prediction)
        else:
            raise InputError("There is no measurement yet to coast from. Call step first, or prime.")
        if state.t < 0:  # what came before the first step is not judged
            estimate.unexplained = False
        return estimate, causes + self._breaches(estimate, state, d)

    def count(self, state: State, estimate: Estimate, lower: Array | None, upper: Array | None) -> None:
        """Count one more step, judged by the bounds in force. The first state is never a violation."""
        if state.t >= 0:
            state.violated = self._violates(estimate, state, lower, upper)
            state.violations += state.violated
            state.credit = self._budget.after(state.credit, state.violated)
        state.t += 1
        state.missed += estimate.missed > 0
        state.before = state.prediction.u

    def review(
        self, state: State, y: Array | None, d: Array, applied: Array | None
    ) -> tuple[Estimate, list[str]]:
        """As `observe`, for the sample that the state has counted last, when its answer cannot stand."""
        state.before, state.protected, earlier = (
            state.before if applied is None else applied,
            False,
            state.prediction,
        )
        if state.history is not None or earlier.origin is None:
            start = replace(state, t=-1, prediction=Prediction(u=state.before))
            estimate, state.history = replace(self.observe(start, y, d, applied, 0)[0], innovation=None), None
        else:
            x = self._estimator.with_input(earlier.origin.copy(), state.before)
            if y is None and earlier.missed:
                estimate = Estimate(x, None, earlier.missed, lost=True)
            else:
                estimate = Estimate(x if y is None else np.r_[y, x[len(y) :]], self._estimator.unknown())
        if state.relaxation is not None:
            state.relaxation = np.pad(state.relaxation, ((1, 0), (0, 0), (0, 0)))
        return estimate, self._breaches(estimate, state, d)

    def _violates(self, estimate: Estimate, last: State, lower: Array | None, upper: Array | None) -> bool:
        """v_t against the bounds in force, or else X's. A missed sample is one unless it provably was not."""
        X, x = self._plant.states, estimate.x
        if not estimate.missed:
            low = self._X[0] if lower is None else lower.tolist()
            high = self._X[1] if upper is None else upper.tolist()
            return not within(low, x.tolist(), high) or (len(X.h) > 0 and bool((X.H.dot(x) > X.h).any()))
        if last.trust.since is not None or last.trust.errors:
            return self._bounded  # a model with evidence against it proves nothing
        if last.protected and self._budget.level(last.credit) == 0 and last.relaxation is None:
            return False  # the last input was sure to land in C
        if estimate.error is None:
            return self._bounded
        low, high = X.lower if lower is None else lower, X.upper if upper is None else upper
        return not (
            _surely_within(estimate, low, high) and (X.H @ x + estimate.error.support(X.H) <= X.h).all()
        )

    def _breaches(self, estimate: Estimate, last: State, d: Array | None) -> list[str]:
        """The conditions that a sample breaks."""
        plant, D, causes = self._plant, self._plant.known, []
        if (
            d is not None
            and len(d)
            and not (D.contains(d) if len(D.h) else within(self._D[0], d.tolist(), self._D[1]))
        ):
            causes.append(breaches.outside_D(plant, d))
        if estimate.unexplained or estimate.lost:
            causes.append(breaches.LONG_GAP if estimate.lost else breaches.OUTSIDE_W)
        if not self._has_hard:
            return causes
        guessed = last.t < 0 or last.prediction.x is None
        x = estimate.x[: plant.measured] if guessed else estimate.x
        unseen = (estimate.missed or last.prediction.missed) and not last.protected
        if not estimate.missed and not within(self._hard[0], x.tolist(), self._hard[1]):
            causes.append(breaches.outside_hard(plant, x, first=last.t < 0))
        elif unseen and not _surely_within(estimate, plant.hard.lower, plant.hard.upper):
            causes.append(breaches.HARD_IN_DOUBT)
        return causes

    def skip(self, state: State, count: int, d: Array | None) -> list[str]:
        """Count samples with no step, for which the last input was held. Returns their breaches."""
        estimator, budget, causes, first = self._estimator, self._budget, list[str](), state.t
        while (done := state.t - first) < count:
            prediction, steps = state.prediction, 1
            if prediction.x is None or prediction.u is None or done == LONGEST_SILENCE:
                violated, steps = self._bounded, count - done
                state.prediction = replace(
                    prediction, error=None, missed=prediction.missed + steps, lost=True
                )
                causes.append(breaches.LONG_GAP)
            else:
                estimate = estimator.coast(prediction)
                violated = self._violates(estimate, state, *self._promised(state.relaxation))
                causes += self._breaches(estimate, state, None)
                state.prediction = estimator.held(estimate, prediction.u, d)
            state.t += steps
            state.missed += steps
            state.violations += violated * steps
            state.credit, state.protected = budget.after(state.credit, violated, steps), False
            state.relaxation = None if state.relaxation is None else state.relaxation[steps:]
            causes += [breaches.OVERDRAWN] * budget.overdrawn(state.credit)
        return causes

    def _promised(self, relaxation: Array | None) -> tuple[Array | None, Array | None]:
        if relaxation is None or not len(relaxation):
            return None, None
        X = self._plant.states
        below, above = np.pad(relaxation[0], ((0, 0), (0, X.size - self._plant.measured)))
        return X.lower - below, X.upper + above


def _surely_within(estimate: Estimate, lower: Array, upper: Array) -> bool:
    if estimate.lost:
        return False
    error = estimate.error
    x, radius = (estimate.x, 0.0) if error is None else (estimate.x + error.centre, error.radius())
    return bool((lower <= x - radius).all() and (x + radius <= upper).all())
