"""Judges each sample: was it a violation, and did a condition of the guarantee fail?"""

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
        self, last: State, y: Array | None, d: Array, applied: Array | None, skipped: int
    ) -> tuple[State, Estimate, list[str]]:
        """The record up to this sample, the estimate at it, and the conditions that have failed on the way.

        The record stays `protected` only if all went as its step had reckoned.
        """
        estimator, causes = self._estimator, list[str]()
        if applied is not None and (last.prediction.u is None or (applied != last.prediction.u).any()):
            last = last._replace(prediction=estimator.applied(last.prediction, applied), protected=False)
        if skipped:
            last, causes = self._skipped(last, skipped, d)
        if last.history is not None:
            history = last.history if applied is None else estimator.applied(last.history, applied)
            last = last._replace(prediction=history, protected=False)
        if y is not None:
            estimate = estimator.measure(last.prediction, y, d, promised=last.protected)
        elif last.prediction.x is not None:
            estimate = estimator.coast(last.prediction)
        else:
            raise InputError("There is no measurement yet to coast from. Call step first, or prime.")
        if last.t < 0:  # what came before the first step is not judged
            estimate = estimate._replace(unexplained=False)
        return last, estimate, causes + self._breaches(estimate, last, d)

    def count(
        self, last: State, estimate: Estimate, lower: Array | None, upper: Array | None, sample: int | None
    ) -> State:
        """The record with one more step, judged by the bounds in force. The first state is not counted."""
        violated = last.t >= 0 and self._violates(estimate, last, lower, upper)
        return last._replace(
            t=last.t + 1,
            violations=last.violations + violated,
            credit=self._budget.after(last.credit, violated) if last.t >= 0 else last.credit,
            sample=last.sample + 1 if sample is None and last.sample is not None else sample,
            violated=violated,
            before=last.prediction.u,
        )

    def review(
        self, last: State, y: Array | None, d: Array, applied: Array | None
    ) -> tuple[State, Estimate, list[str]]:
        """As `observe`, for the sample that the record has counted last, when its answer cannot stand."""
        before, earlier = last.before if applied is None else applied, last.prediction
        if last.history is None and earlier.origin is not None:
            x = self._estimator.with_input(earlier.origin.copy(), before)
            if y is None and earlier.missed:
                estimate = Estimate(x, None, earlier.missed, lost=True)
            else:
                estimate = Estimate(x if y is None else np.r_[y, x[len(y) :]], self._estimator.unknown())
        else:
            start = last._replace(t=-1, prediction=Prediction(u=before), protected=False)
            estimate = self.observe(start, y, d, applied, 0)[1]
        relaxation = None if last.relaxation is None else np.pad(last.relaxation, ((1, 0), (0, 0), (0, 0)))
        last = last._replace(relaxation=relaxation, before=before, protected=False)
        return last, estimate._replace(innovation=None), self._breaches(estimate, last, d)

    def _violates(self, estimate: Estimate, last: State, lower: Array | None, upper: Array | None) -> bool:
        """v_t against the bounds in force, or else X's. A missed sample is one unless it provably was not."""
        X, x = self._plant.states, estimate.x
        if not estimate.missed:
            low = self._X[0] if lower is None else lower.tolist()
            high = self._X[1] if upper is None else upper.tolist()
            return not within(low, x.tolist(), high) or (len(X.h) > 0 and bool((X.H.dot(x) > X.h).any()))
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
        x = estimate.x if last.t >= 0 else estimate.x[: plant.measured]
        unseen = (estimate.missed or last.prediction.missed) and not last.protected
        if not estimate.missed and not within(self._hard[0], x.tolist(), self._hard[1]):
            causes.append(breaches.outside_hard(plant, x, first=last.t < 0))
        elif unseen and not _surely_within(estimate, plant.hard.lower, plant.hard.upper):
            causes.append(breaches.HARD_IN_DOUBT)
        return causes

    def _skipped(self, last: State, count: int, d: Array) -> tuple[State, list[str]]:
        """The record after samples with no step, for which the last input was held; and their breaches."""
        estimator, budget, causes, end = self._estimator, self._budget, list[str](), last.t + count
        while last.t < end:
            prediction, steps = last.prediction, 1
            if prediction.x is None or prediction.u is None or end - last.t <= count - LONGEST_SILENCE:
                violated, steps = self._bounded, end - last.t
                prediction = prediction._replace(error=None, missed=prediction.missed + steps, lost=True)
                causes.append(breaches.LONG_GAP)
            else:
                estimate = estimator.coast(prediction)
                violated = self._violates(estimate, last, *self._promised(last.relaxation))
                causes += self._breaches(estimate, last, None)
                prediction = estimator.held(estimate, prediction.u, d)
            last = last._replace(
                t=last.t + steps,
                violations=last.violations + violated * steps,
                credit=budget.after(last.credit, violated, steps),
                prediction=prediction,
                relaxation=None if last.relaxation is None else last.relaxation[steps:],
                protected=False,
                missed=last.missed + steps,
            )
            causes += [breaches.OVERDRAWN] * budget.overdrawn(last.credit)
        return last, causes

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
