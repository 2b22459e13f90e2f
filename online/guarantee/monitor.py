"""Judges each sample: was it a violation, and did a condition of the guarantee fail?"""

import numpy as np

from online.design.plant import Array, Plant
from online.design.scales import middle, radius
from online.errors import InputError
from online.guarantee import conditions
from online.guarantee.budget import Budget
from online.guarantee.estimate import Observer, Sighting
from online.guarantee.limits import within
from online.guarantee.record import State, Status


class Monitor:
    """`plant` is the plant as it is read, so that noise can hide no violation."""

    def __init__(self, plant: Plant, budget: Budget, observer: Observer) -> None:
        self._plant, self._budget, self._observer = plant, budget, observer
        self._has_hard = bool(np.isfinite(plant.hard.extent).any())
        self._hard, self._D, self._X = (
            (region.lower.tolist(), region.upper.tolist())
            for region in (plant.hard, plant.known, plant.states)
        )

    def observed(
        self, last: State, y: Array | None, d: Array, applied: Array | None, sample: int | None
    ) -> tuple[State, Sighting, list[str]]:
        """The record up to this sample, the state at it, and the conditions that have failed on the way."""
        observer = self._observer
        causes: list[str] = []
        if applied is not None and (last.belief.u is None or (applied != last.belief.u).any()):
            last = last._replace(belief=observer.applied(last.belief, applied), protected=False)
        if sample is not None and last.sample is not None and sample > last.sample + 1:
            last, causes = self._skipped(last, sample - last.sample - 1)
        belief = last.belief
        if last.history is not None:
            belief = last.history if applied is None else observer.applied(last.history, applied)
            last = last._replace(protected=False)  # the last input was chosen for another belief
        if y is not None:
            seen = observer.measure(belief, y, d)
        elif belief.predicted is not None:
            seen = observer.coast(belief)
        else:
            raise InputError("There is no measurement yet to coast from. Call step first, or prime.")
        if last.history is not None and last.t < 0:  # what came before the first step is not judged
            seen = seen._replace(breach=None)
        if seen.unsettled and last.missed > observer.long_gap and (causes or last.spell is not None):
            causes.append(conditions.UNSETTLED)
        return last, seen, causes + self._breaches(seen, last, d)

    def violates(self, seen: Sighting, last: State, lower: Array | None, upper: Array | None) -> bool:
        """v_t against the bounds in force, or else X's. A missed sample is one unless it provably was not."""
        X, x = self._plant.states, seen.x
        if not seen.missed:
            low = self._X[0] if lower is None else lower.tolist()
            high = self._X[1] if upper is None else upper.tolist()
            return not within(low, x.tolist(), high) or (len(X.h) > 0 and bool((X.H.dot(x) > X.h).any()))
        if last.protected and self._budget.level(last.credit) == 0 and last.ease is None:
            return False  # the last input was sure to land in C
        if seen.breach or (seen.unsettled and not last.protected):
            return bool(np.isfinite(X.extent).any() or len(X.h))
        spread = _spread(seen, np.eye(len(x)))
        low, high = X.lower if lower is None else lower, X.upper if upper is None else upper
        inside = (low <= x - spread).all() and (x + spread <= high).all()
        return not (inside and (X.H @ x + _spread(seen, X.H) <= X.h).all())

    def protects(
        self, causes: list[str], seen: Sighting, credit: int, status: Status, taken_back: int | None
    ) -> bool:
        """Whether Theorem 1 applies from this step on. What its choice of input broke joins `causes`."""
        if taken_back is not None:
            causes.append(conditions.taken_back(taken_back))
        if status == "recovering":
            causes.append(conditions.OUTSIDE_SETS if seen.doubt is None else conditions.IN_DOUBT)
        if overdrawn := self._budget.overdrawn(credit):
            causes.append(conditions.OVERDRAWN)
        blind = seen.missed > self._observer.long_gap or conditions.UNSETTLED in causes
        return not (overdrawn or blind or status == "recovering")

    def _breaches(self, seen: Sighting, last: State, d: Array | None) -> list[str]:
        """The conditions that this sample breaks."""
        plant, causes = self._plant, []
        if d is not None and len(d):
            D = plant.known
            if not within(self._D[0], d.tolist(), self._D[1]) or (len(D.h) and not D.contains(d)):
                causes.append(conditions.outside_D(plant, d))
        if seen.breach:
            causes.append(seen.breach)
        if not self._has_hard:
            return causes
        x = seen.x if last.t >= 0 else seen.x[: plant.measured]
        if not seen.missed and not within(self._hard[0], x.tolist(), self._hard[1]):
            causes.append(conditions.outside_hard(plant, x, first=last.t < 0))
        elif (seen.missed or seen.doubt is not None) and not last.protected:
            spread = _spread(seen, np.eye(len(seen.x)))
            if not (plant.hard.contains(seen.x - spread) and plant.hard.contains(seen.x + spread)):
                causes.append(conditions.HARD_IN_DOUBT)
        return causes

    def _skipped(self, last: State, count: int) -> tuple[State, list[str]]:
        """The state after samples for which no step was made, and the conditions that they broke.

        The last input was held, and the known signals may have been anywhere in D.
        """
        plant, observer, budget = self._plant, self._observer, self._budget
        causes: list[str] = []
        for done in range(count):
            belief, rest = last.belief, 1
            if belief.predicted is None or belief.u is None or belief.missed > observer.long_gap:
                violated, rest = bool(len(plant.states.rows[1])), count - done
                belief, causes = belief._replace(missed=belief.missed + rest), [*causes, conditions.LONG_GAP]
            else:
                seen = observer.coast(belief)
                violated = self.violates(seen, last, *self._promised(last.ease))
                causes += self._breaches(seen, last, None)
                predicted = plant.predict(seen.x, belief.u, middle(plant.known))
                belief = observer.after(seen, belief.u, predicted, plant.E * radius(plant.known))
                if not np.isfinite(plant.known.extent).all():
                    belief = belief._replace(missed=observer.long_gap + 1)
            credit = budget.after(last.credit, violated, rest)
            last = last._replace(
                t=last.t + rest,
                violations=last.violations + violated * rest,
                credit=credit,
                belief=belief,
                ease=None if last.ease is None else last.ease[rest:],
                protected=False,
                missed=last.missed + rest,
            )
            causes += [conditions.OVERDRAWN] * budget.overdrawn(credit)
            if done + rest == count:
                break
        return last, causes

    def _promised(self, ease: Array | None) -> tuple[Array | None, Array | None]:
        if ease is None or not len(ease):
            return None, None
        X = self._plant.states
        below, above = np.pad(ease[0], ((0, 0), (0, X.size - self._plant.measured)))
        return X.lower - below, X.upper + above


def _spread(seen: Sighting, rows: Array) -> Array:
    return np.zeros(len(rows)) if seen.doubt is None else np.abs(rows @ seen.doubt).sum(axis=1)
