"""What the controller knows of the state, through measurements, missed samples and a start with no past.

A doubt is a matrix whose columns span a zonotope: the truth is the estimate plus doubt · s, for some s
with entries in [−1, 1]. A missed sample adds G W to it. A measurement clears it from y, and what is left in
the hidden states then dies away. None stands for no doubt.
"""

from typing import NamedTuple

import numpy as np

from online.design.plant import Array, Plant
from online.design.rest import observed
from online.design.scales import middle, radius, state_scale
from online.guarantee.conditions import LONG_GAP, OUTSIDE_W, DisturbanceTest

_LONG_GAP = 100  # missed samples in a row, after which no doubt is followed and each is a violation
_LONG_GAP_HIDDEN = 16  # the same with hidden states, which are then better guessed afresh
_NEGLIGIBLE = 1e-10  # of a state's scale: a doubt far below the room in the sets is dropped
SPARE_COLUMNS = 24  # of a doubt, past one for each state: further ones are merged into a box
_FINEST = 1e-6  # of a state's scale: the least width of G W, as a unit for errors
_FAR = 1e20  # an unstable plant's prediction is held here, so that nothing overflows
_TRACED = 2000  # steps over which a wrong start is followed


class Belief(NamedTuple):
    """What one step leaves to the next."""

    predicted: Array | None = None  # the next state without the disturbance; None with no past
    u: Array | None = None  # the input on which that rests
    x: Array | None = None  # and the state
    doubt: Array | None = None  # about the prediction, besides the coming disturbance
    missed: int = 0  # samples in a row
    unsettled: int = 0  # measurements still needed to tell how far off the hidden states started
    excuse: float = 0.0  # in widths of G W: the most by which that start can still show in an error
    bias: Array | None = None  # the running mean of the errors in y, for the policy


class Sighting(NamedTuple):
    """The state at a step, and what goes on from it into the next `Belief`."""

    x: Array
    doubt: Array | None
    missed: int
    unsettled: int
    excuse: float
    bias: Array | None
    breach: str | None = None


class Observer:
    """Keeps the whole state from measurements of y, and judges each against its prediction."""

    def __init__(self, plant: Plant, bias_gain: float | None = None) -> None:
        self._plant, self._m, self._bias_gain = plant, plant.measured, bias_gain
        self._hidden = len(plant.A) > plant.measured
        self._in_W, self._scale = DisturbanceTest(plant).__call__, state_scale(plant)
        self._centre, self._push = plant.G @ middle(plant.disturbance), plant.G * radius(plant.disturbance)
        self.width = np.maximum(np.abs(self._push).sum(axis=1), _FINEST * self._scale)[: self._m]
        self._surprise = -2 * self.width, 2 * self.width  # all of G W: a spike counts for no more in the bias
        self.settling = len(plant.traces)
        self.long_gap = _LONG_GAP_HIDDEN if self.settling else _LONG_GAP
        self.echo, self.decay = _echo(plant, self.width, self._scale)

    def measure(self, belief: Belief, y: Array, d: Array) -> Sighting:
        predicted, _, _, doubt, missed, unsettled, excuse, bias = belief
        if predicted is None or missed > self.long_gap:
            return Sighting(self._afresh(y, d, belief.u), None, 0, self.settling, 0.0, bias)
        m, plant = self._m, self._plant
        x, error = y, y - (predicted[:m] if self._hidden else predicted)
        if self._hidden:
            hidden = predicted[m:] if plant.observer is None else predicted[m:] + plant.observer.dot(error)
            x = np.concatenate((y, hidden))
        if unsettled:
            return Sighting(x, self._left(doubt), 0, *self._settled(unsettled, excuse, error), bias)
        spread = None if doubt is None else doubt[:m]
        if excuse:
            spread = _joined(spread, np.diag(excuse * self.width))
            excuse = excuse * self.decay if excuse > _NEGLIGIBLE else 0.0
        corners = None if plant.A_corners is None else self._model_errors(belief)[:, :m]
        breach = None if self._in_W(error, spread, corners) else OUTSIDE_W
        if self._bias_gain and not missed:
            bias = self._centre[:m] if bias is None else bias
            news = np.minimum(np.maximum(error - bias, self._surprise[0]), self._surprise[1])
            bias = bias + self._bias_gain * news
        doubt = None if doubt is None else self._left(doubt)
        return Sighting(x, doubt, 0, 0, excuse, bias, breach)

    def coast(self, belief: Belief) -> Sighting:
        """The state with no measurement. There must be a prediction."""
        assert belief.predicted is not None
        x, missed = np.clip(belief.predicted + self._centre, -_FAR, _FAR), belief.missed + 1
        if missed > self.long_gap:
            return Sighting(x, None, missed, 0, 0.0, belief.bias, LONG_GAP)
        doubt = _joined(belief.doubt, self._push)
        if self._plant.A_corners is not None:
            doubt = _joined(doubt, np.diag(np.abs(self._model_errors(belief)).max(axis=0)))
        # An error that a wrong start could explain is now unseen, so the start is judged again.
        unsettled = self.settling if belief.unsettled or belief.excuse > 1 else 0
        excuse = 0.0 if unsettled else belief.excuse * (1 + float(np.abs(self._plant.A).sum(axis=1).max()))
        return Sighting(x, self._reduced(doubt), missed, unsettled, excuse, belief.bias)

    def after(self, seen: Sighting, u: Array, predicted: Array, unknown: Array | None = None) -> Belief:
        """The belief once u is chosen. `unknown` is further doubt about the prediction."""
        x, doubt, missed, unsettled, excuse, bias, _ = seen
        if doubt is not None:
            plant, size = self._plant, np.abs(doubt).sum(axis=1)
            doubt = plant.A @ doubt
            if plant.A_corners is not None:
                doubt = _joined(doubt, np.diag((np.abs(plant.A_corners - plant.A) @ size).max(axis=0)))
        if unknown is not None:
            doubt = _joined(doubt, unknown)
        return Belief(predicted, u, x, doubt, missed, unsettled, excuse, bias)

    def applied(self, belief: Belief, u: Array) -> Belief:
        """The belief, given the input that really acted."""
        if belief.predicted is None or belief.u is None:
            return belief._replace(u=u)
        return belief._replace(predicted=belief.predicted + self._plant.B @ (u - belief.u), u=u)

    def primed(self, y: Array, u: Array, d: Array) -> Belief:
        """The belief after a history, with a row for each sample."""
        x, errors = observed(self._plant, y, u, d)
        unsettled, excuse = self.settling, 0.0
        for error in errors[: self.settling]:
            unsettled, excuse = self._settled(unsettled, excuse, error)
        if not unsettled:
            excuse *= self.decay ** (len(errors) - self.settling)
        return Belief(self._plant.predict(x[-1], u[-1], d[-1]), u[-1], x[-1], None, 0, unsettled, excuse)

    def _afresh(self, y: Array, d: Array, u: Array | None) -> Array:
        x, previous = self._plant.at_rest(y, d), self._plant.previous
        if previous is not None and u is not None:
            x[previous : previous + len(u)] = u
        return x

    def _settled(self, unsettled: int, excuse: float, error: Array) -> tuple[int, float]:
        """The first errors after a start are not judged. They bound how wrong it was."""
        shown = 1 + float((np.abs(error - self._centre[: self._m]) / self.width).max())
        return unsettled - 1, max(excuse, self.echo * shown)

    def _left(self, doubt: Array | None) -> Array | None:
        """What a measurement leaves of a doubt about the prediction."""
        return None if doubt is None else self._reduced(doubt - self._plant.gain @ doubt[: self._m])

    def _reduced(self, doubt: Array) -> Array | None:
        size = (np.abs(doubt) / self._scale[:, None]).max(axis=0, initial=0.0)
        if size.sum() < _NEGLIGIBLE:
            return None
        doubt, size = np.clip(doubt[:, size > 0], -_FAR, _FAR), size[size > 0]
        if len(size) <= SPARE_COLUMNS + len(doubt):
            return doubt
        order = np.argsort(-size, kind="stable")
        kept, merged = doubt[:, order[:SPARE_COLUMNS]], doubt[:, order[SPARE_COLUMNS:]]
        return np.hstack([kept, np.diag(np.abs(merged).sum(axis=1))])

    def _model_errors(self, belief: Belief) -> Array:
        """For each corner of the model, what it adds to the prediction."""
        plant = self._plant
        if belief.x is None or belief.u is None or plant.A_corners is None or plant.B_corners is None:
            return np.zeros((1, len(plant.A)))
        return (plant.A_corners - plant.A) @ belief.x + (plant.B_corners - plant.B) @ belief.u


def _joined(doubt: Array | None, more: Array) -> Array:
    return more if doubt is None else np.hstack([doubt, more])


def _echo(plant: Plant, width: Array, scale: Array) -> tuple[float, float]:
    """(c, ρ): a start that shows as 1 in the unjudged errors shows as at most c ρᵏ in the k-th after."""
    if not len(plant.traces):
        return 0.0, 0.0
    unit = scale[plant.measured :]
    traces, F = plant.traces * unit / width[:, None], plant.forgetting * unit / unit[:, None]
    decay = max(float(np.abs(np.linalg.eigvals(F)).max()) ** 0.75, 0.5)
    start, later, echo = np.linalg.pinv(np.concatenate(traces)), traces[-1] @ F, 0.0
    for _ in range(_TRACED):
        shown = float(np.abs(later @ start).sum(axis=1).max())
        if shown <= 1e-3 * echo:
            break
        echo, later = max(echo, shown), later @ F / decay
    return echo, decay
