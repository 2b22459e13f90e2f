"""The state estimate, and one set that holds its error.

The estimate follows the design's observer. The true state is the estimate plus some point of the error
set, for as long as every w lies in W. That set starts vast in the hidden states. After a reading that it
cannot explain it is vast in the measured ones too, since that reading may be false. A missed sample adds
G W to it, and each reading cuts it down.
"""

from dataclasses import dataclass, replace

import numpy as np

from online.design.plant import Array, Plant
from online.design.scales import middle, radius, state_scale
from online.guarantee.disturbance import DisturbanceTest
from online.guarantee.zonotope import Zonotope

START = 1e3  # in `unit`s: the most by which a hidden state is taken to lie from rest, when nothing is known
LOST = 1e6  # in `unit`s: a larger error is no longer followed, since rounding would spoil its bound
NEGLIGIBLE = 1e-9  # in widths: an error that shows less is far below the margin in the sets
MODERATE = 4.0  # in widths: guarding against a larger error would disturb the plant more than waiting does
_FINEST = 1e-6  # of a state's scale: the least width
_MOST_TRACES = 2**15
_FAR = 1e20  # an unstable plant's estimate is held here, so that nothing overflows


@dataclass(slots=True)
class Estimate:
    """The state at a sample."""

    x: Array
    error: Zonotope | None = None  # None if x is exact, or if it is `lost`
    missed: int = 0  # samples in a row, up to this one
    lost: bool = False  # nothing bounds the error
    innovation: Array | None = None  # the reading less its prediction, if there were both
    w: Array | None = None  # a disturbance in W that explains it, where there is an error too
    unexplained: bool = False


@dataclass(slots=True)
class Prediction:
    """What one sample leaves to the next."""

    x: Array | None = None  # the next state without the disturbance; None with no past
    u: Array | None = None  # the input on which that rests
    origin: Array | None = None  # and the estimate
    error: Zonotope | None = None  # besides the coming disturbance
    missed: int = 0
    lost: bool = False


class StateEstimator:
    """Errors are measured in `width`, the half-widths of G W in the readings. `plant` is as read."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self.test = plant, DisturbanceTest(plant)
        n, m, scale = len(plant.A), plant.measured, state_scale(plant)
        self.mean_push, self.pushes = plant.G @ middle(plant.disturbance), plant.G * radius(plant.disturbance)
        self.width = np.maximum(np.abs(self.pushes[:m]).sum(axis=1), _FINEST * scale[:m])
        self.corrected = np.eye(n) - plant.gain @ np.eye(m, n)  # what a reading leaves of an error
        traces, self.settles = _traces(plant, self.width)
        self.traces = np.pad(traces, ((0, 0), (m, 0)))
        # A hidden state's unit is its scale, or else what moves some reading by that one's scale.
        effect = np.abs(self.traces * np.resize(self.width / scale[:m], len(self.traces))[:, None])
        effect = effect.max(axis=0, initial=0.0)
        self.observed = effect > 0  # the hidden states that show in a later reading
        self.unit = np.maximum(scale, np.divide(1, effect, out=np.zeros(n), where=self.observed))
        # Any values are sound for the rest, which only keep the set tight and the estimate calm.
        self.most_generators = 24 + n + min(6 * int(self.observed.sum()), 64)
        shown = np.vstack([np.eye(m, n) / self.width[:, None], self.traces @ self.corrected])
        slight = np.diag(np.where(self.observed, _FINEST, 1.0) / self.unit)
        self.metric = np.linalg.qr(np.vstack([shown, slight])).R
        ridge = np.vstack([self.traces, np.diag(1 / scale)])  # a move by a state's scale must explain a width
        self.visible = (
            np.linalg.lstsq(ridge * scale, np.pad(self.traces, ((0, n), (0, 0))))[0] * scale[:, None]
        )

    def measure(
        self, prediction: Prediction, y: Array, d: Array, promised: bool, upset: bool = False
    ) -> Estimate:
        """The estimate for a reading. After a protected step, `promised` keeps it to what that relied on.

        An `upset` may go on unseen while the error is wide, so the estimate does not jump on such a reading.
        """
        plant, m, error = self._plant, len(y), prediction.error
        if prediction.x is None:
            return Estimate(self.with_input(plant.at_rest(y, d), prediction.u), self.unknown())
        x, innovation = y, y - prediction.x[:m]
        if m < len(prediction.x):
            x = np.concatenate((y, prediction.x[m:] + plant.gain[m:].dot(innovation)))
        if error is None and plant.A_corners is None and not prediction.lost and self.test.fits(innovation):
            return Estimate(x, None, 0, False, innovation)
        corners, w = self._model_errors(prediction, m), None
        if error is not None:
            w = self.test.explain(innovation - error.centre[:m], error.generators[:m], corners)
        elif not prediction.lost:
            w = self.test.explain(innovation, None, corners)
        if w is None:
            rest = self.with_input(plant.at_rest(y, d), prediction.u)
            x = x if (np.abs(x - rest) <= START * self.unit).all() else rest
            unexplained = not prediction.lost
            return Estimate(x, self.unknown(unexplained), innovation=innovation, unexplained=unexplained)
        if error is not None:
            tested = not upset or (error.radius()[:m] <= MODERATE * self.width).all()
            error = self._narrowed(error, innovation, corners, promised)
            off, spread = np.abs(self.traces @ error.centre), error.mapped(self.traces).radius()
            if tested and not promised and (off > spread).any():  # the readings prove the estimate wrong
                x, error = self._centred(x, error)
        return Estimate(x, error, 0, False, innovation, w)

    def coast(self, prediction: Prediction) -> Estimate:
        """The estimate for a sample with no reading. There must be a prediction."""
        assert prediction.x is not None
        x = np.clip(prediction.x + self.mean_push, -_FAR, _FAR)
        error = (prediction.error or self._exact()).widened(self.pushes)
        if (corners := self._model_errors(prediction, len(x))) is not None:
            error = error.widened(np.diag(np.abs(corners).max(axis=0)))
        if prediction.lost or not (np.abs(error.centre) + error.radius() <= LOST * self.unit).all():
            return Estimate(x, None, prediction.missed + 1, lost=True)
        return Estimate(x, error.reduced(self.most_generators, self.metric), prediction.missed + 1)

    def error_ahead(self, estimate: Estimate) -> Zonotope | None:
        """The error of the prediction from an estimate, whatever the input."""
        plant, error = self._plant, estimate.error
        if error is None or (not estimate.missed and self.shown(error) <= NEGLIGIBLE):
            return None
        ahead = error.mapped(plant.A)
        if plant.A_corners is None:
            return ahead
        size = np.abs(error.centre) + error.radius()
        return ahead.widened(np.diag((np.abs(plant.A_corners - plant.A) @ size).max(axis=0)))

    def shown(self, error: Zonotope) -> float:
        """The most that an error after a reading adds to any later innovation, in widths."""
        most = np.abs(self.traces @ error.centre) + np.abs(self.traces @ error.generators).sum(axis=1)
        return float(most.max(initial=0)) if self.settles else np.inf

    def shown_later(self, ahead: Zonotope) -> float:
        """The same for the error of a prediction, from the reading after the next on."""
        return self.shown(ahead.mapped(self.corrected))

    def unknown(self, reading_too: bool = False) -> Zonotope | None:
        """The error when nothing is known of the hidden states. The estimate is within START of rest."""
        if not self.observed.any():
            return None
        doubted = self.observed | (reading_too & (np.arange(len(self.unit)) < len(self.width)))
        return self._exact().widened(np.diag(2 * START * self.unit)[:, doubted])

    def doubted(self, prediction: Prediction) -> Prediction:
        """The prediction, once nothing vouches for its hidden states."""
        if prediction.x is None or prediction.lost or (unknown := self.unknown()) is None:
            return prediction
        error = (prediction.error or self._exact()).widened(self._plant.A @ unknown.generators)
        return replace(prediction, error=error.reduced(self.most_generators, self.metric))

    def held(self, estimate: Estimate, u: Array, d: Array | None) -> Prediction:
        """The prediction over a sample at which no step was made, so that d was anywhere in D."""
        plant, D = self._plant, self._plant.known
        guess = d if d is not None and self.observed.any() else middle(D)
        x = plant.predict(estimate.x, u, guess)
        if estimate.lost or not np.isfinite(D.extent).all():
            return Prediction(x, u, estimate.x, None, estimate.missed, lost=True)
        error = (self.error_ahead(estimate) or self._exact()).widened(plant.E * radius(D))
        error = error._replace(centre=error.centre + plant.E @ (middle(D) - guess))
        return Prediction(x, u, estimate.x, error, estimate.missed)

    def applied(self, prediction: Prediction, u: Array) -> Prediction:
        """The prediction, given the input that really acted."""
        if prediction.x is None or prediction.u is None:
            return replace(prediction, u=u)
        return replace(prediction, x=prediction.x + self._plant.B @ (u - prediction.u), u=u)

    def with_input(self, x: Array, u: Array | None) -> Array:
        """x, changed to hold u as the last input where it has a place for that."""
        if (previous := self._plant.previous) is not None and u is not None:
            x[previous : previous + len(u)] = u
        return x

    def primed(self, readings: Array, inputs: Array, known: Array) -> Prediction:
        """The prediction after a history, with a row for each sample."""
        prediction = Prediction()
        for left, y, u, d in zip(range(len(readings), 0, -1), readings, inputs, known, strict=True):
            estimate = self.measure(prediction, y, d, promised=False)
            x, error = estimate.x, estimate.error
            if left == 1 and error is not None and not estimate.unexplained and self.shown(error) <= MODERATE:
                x, error = self._centred(x, error)
            prediction = Prediction(self._plant.predict(x, u, d), u, x, self.error_ahead(Estimate(x, error)))
        return prediction

    def _narrowed(
        self, error: Zonotope, innovation: Array, corners: Array | None, promised: bool
    ) -> Zonotope:
        """The error after a reading: as the observer leaves it, or first cut to what explains the reading."""
        cut, widths = error, self.width + (0 if corners is None else np.abs(corners).max(axis=0))
        for i in range(len(innovation) if self.observed.any() else 0):
            cut = cut.cut(i, innovation[i] - self.mean_push[i], widths[i])
        plain, cut = (
            each.mapped(self.corrected).reduced(self.most_generators, self.metric) for each in (error, cut)
        )
        lengths = [np.linalg.norm(self.metric @ each.generators, axis=0).sum() for each in (cut, plain)]
        if lengths[0] < lengths[1] and not (promised and self.shown(cut) > self.shown(plain)):
            return cut
        return plain

    def _centred(self, x: Array, error: Zonotope) -> tuple[Array, Zonotope]:
        """The same set of states, about an estimate near its centre."""
        move = self.visible @ error.centre
        return x + move, error._replace(centre=error.centre - move)

    def _exact(self) -> Zonotope:
        return Zonotope(np.zeros(len(self.unit)), np.zeros((len(self.unit), 0)))

    def _model_errors(self, prediction: Prediction, states: int) -> Array | None:
        """For each corner of an uncertain model, what it adds to the first states of the prediction."""
        plant, x, u = self._plant, prediction.origin, prediction.u
        if plant.A_corners is None or plant.B_corners is None or x is None or u is None:
            return None
        return ((plant.A_corners - plant.A) @ x + (plant.B_corners - plant.B) @ u)[:, :states]


def _traces(plant: Plant, width: Array) -> tuple[Array, bool]:
    """The rows A_yz Fᵏ / width by which an error in the hidden states shows in the k-th next innovation.

    They end where the next ones are a mix of those so far, with weights whose sizes sum to at most 1.
    Then all later ones are too, and no error shows more in them (Gilbert and Tan, 1991). The second
    value is False if the hidden states forget too slowly for that to be shown.
    """
    m = plant.measured
    rows, power = plant.A[:m, m:] / width[:, None], plant.forgetting
    while rows.any():
        size = np.where(seen := rows.any(axis=0), np.abs(rows).max(axis=0), 1.0)
        following = rows[:m] @ power / size
        mix = np.linalg.lstsq((rows / size).T, following.T)[0].T
        fits = np.abs(mix @ (rows / size) - following).max() <= 1e-12 and not following[:, ~seen].any()
        if (ended := bool(fits and np.abs(mix).sum(axis=1).max() <= 1)) or len(rows) >= m * _MOST_TRACES:
            return rows, ended
        rows, power = np.vstack([rows, rows @ power]), power @ power
    return rows[:0], True
