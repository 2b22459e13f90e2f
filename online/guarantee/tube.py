"""What an uncertain estimate must keep in hand, so that a step is protected now and later.

The sets are certified for innovations in G W, and an error in the hidden states adds to each later one.
So the estimate is kept as a mix (1 − λ) a + λ b. The part a stays in the certified sets and takes w alone.
The part b follows a linear law, takes w and all of the addition over λ, and stays in a tube that lies
inside every target. The sets and U are convex, so the mix keeps all that both parts keep. As the error
dies away, so does the share λ.
"""

from typing import NamedTuple

import numpy as np

from online.design import Design, Target
from online.design.plant import Array, Plant
from online.design.scales import input_scale, middle, radius, state_scale
from online.guarantee.estimate import MODERATE, NEGLIGIBLE, Estimate, StateEstimator
from online.guarantee.zonotope import Zonotope

MOST_SHARE = 0.5  # λ. The part a must leave enough of the sets' margin for the solvers
_ROUNDING = 1e-12  # of an input's scale, so that one with equal bounds counts as within them
_FADED = 1e-4  # responses are summed until they have shrunk so far, and the rest is bounded
_BLOCK, _MOST_BLOCKS = 64, 1000  # responses that are summed at once


class Law(NamedTuple):
    """(u, ξ⁺) = matrix · (x, ξ, d, 1), and w then adds plan_from_w · (w − w_centre) to ξ⁺."""

    matrix: Array
    plan_from_w: Array
    w_centre: Array


class Tube:
    """The states (x, ξ) = `rest` + b that a law reaches. Any law is sound, since `tolerance` is worked out.

    b⁺ = Phi b + by_known (d − its middle) + by_w (w − its middle) + by_error · addition. With additions
    of up to `tolerance` widths, it stays in the targets and its input in U. That is 0 for a useless law.
    """

    def __init__(self, plant: Plant, targets: list[Target], law: Law, width: Array) -> None:
        (n, inputs), plan, self._plant, self._width = plant.B.shape, len(law.plan_from_w), plant, width
        self._d, self._w, size = middle(plant.known), middle(plant.disturbance), n + plan
        to_u, to_plan = np.split(law.matrix, [inputs])
        idle = np.column_stack([plant.A, np.zeros((n, plan)), plant.E, plant.c])
        closed = np.vstack([idle + plant.B @ to_u, to_plan])
        self.Phi, self.by_known = closed[:, :size], closed[:, size:-1]
        self.by_w = np.vstack([plant.G, law.plan_from_w])
        self.by_error = np.pad(plant.gain, ((0, plan), (0, 0)))
        self.mean_push = np.r_[plant.G @ self._w, law.plan_from_w @ (self._w - law.w_centre)]
        steady = self.by_known @ self._d + closed[:, -1] + self.mean_push
        self.rest = np.linalg.solve(np.eye(size) - self.Phi, steady)

        F, f = plant.inputs.rows
        on_state = np.vstack([np.hstack([target.H, target.J]) for target in targets])
        rows = np.vstack([np.pad(on_state, ((0, 0), (0, plant.known.size + 1))), F @ to_u])
        bounds = np.concatenate([*(t.h for t in targets), f + _ROUNDING * np.abs(F) @ input_scale(plant)])
        self.rows, unit = rows[:, :size], np.r_[state_scale(plant), np.ones(plan)]
        signals = np.hstack([self.by_known * radius(plant.known), self.by_w * radius(plant.disturbance)])
        moved = _reach(self.rows, self.Phi, signals, unit) + np.abs(rows[:, size:-1]) @ radius(plant.known)
        self.slack = bounds - rows @ np.r_[self.rest, self._d, 1] - moved
        self.spread = _reach(self.rows, self.Phi, self.by_error * width, unit)
        shaken = self.spread > 0
        holds = (self.slack >= 0).all() and np.isfinite(self.spread).all()
        self.tolerance = float((self.slack[shaken] / self.spread[shaken]).min(initial=1e9)) if holds else 0.0

    def followed(self, part: "Part", estimate: Estimate, nearest: Array, d: Array) -> Array:
        """b at the next step but for its disturbance, once the last innovation is shared out.

        Any w in W will do that leaves a tolerable addition. The estimate's does, if the `nearest` does not.
        """
        b, W, most = np.zeros(len(self.rest)), self._plant.disturbance, self.tolerance * self._width
        if part.b is not None and estimate.innovation is not None and estimate.w is not None:
            G, w = self.by_w[: len(most)], np.clip(nearest, *W.extent)
            if len(W.h) or not (np.abs(estimate.innovation - G @ w) <= part.share * most).all():
                w = estimate.w
            addition = np.clip((estimate.innovation - G @ w) / part.share, -most, most)
            b = part.b + self.by_w @ (w - self._w) + self.by_error @ addition
        return self.Phi @ b + self.by_known @ (d - self._d)


class Part(NamedTuple):
    """The tube's part of the next estimate. With no b it begins there, at rest."""

    share: float
    b: Array | None = None


class Tightening(NamedTuple):
    """One way to allow for the estimation error, by which a target is drawn in."""

    protects: bool
    error: Zonotope | None = None  # what the part a must take at the next step, besides G W
    part: Part | None = None
    point: Array | None = None  # (x, ξ) of the tube's part at the next step, without w if it takes that


EXACT, _UNGUARDED = Tightening(protects=True), Tightening(protects=False)


class Tightener:
    """Chooses the tightenings for each step."""

    def __init__(self, design: Design, estimator: StateEstimator, tube: Tube | None) -> None:
        plant = design.plant.as_read
        self._estimator, self.tube, self._m = estimator, tube, plant.measured
        self.needless = not (design.sets and len(design.sets.targets[0].h))
        self._tolerance = tube.tolerance if tube else 0.0
        self.most = worthwhile(plant, tube.rest, tube.tolerance, estimator.width) if tube else NEGLIGIBLE
        # The next estimate moves with the innovation. A rate or a mixed limit must hold for the truth.
        limited = (np.isfinite(plant.hard.lower) | np.isfinite(plant.hard.upper))[:, None]
        self.landing = np.where(limited, np.eye(len(plant.A)), plant.gain @ np.eye(self._m, len(plant.A)))

    def tightenings(
        self, estimate: Estimate, ahead: Zonotope | None, part: Part | None, d: Array
    ) -> list[Tightening]:
        """Best first. `part` is the last step's, if that was protected and no condition has failed since.

        Then the first can be met, so protection lasts. The others may start it, or guard the next step alone.
        """
        if ahead is None or self.needless:
            return [_UNGUARDED if estimate.lost else EXACT]
        tube, estimator, found = self.tube, self._estimator, []
        if part and tube and estimate.error is not None and estimate.innovation is not None:
            nearest = estimator.test.by_innovation @ estimate.innovation + estimator.test.at_zero
            share, b = (
                estimator.shown(estimate.error) / self._tolerance,
                tube.followed(part, estimate, nearest, d),
            )
            if share <= MOST_SHARE * (1 + NEGLIGIBLE):
                found.append(Tightening(True, None, Part(share, b), tube.rest + b - tube.mean_push))
        error, later = ahead.mapped(self.landing), estimator.shown_later(ahead)
        now = ((np.abs(ahead.centre) + ahead.radius())[: self._m] / estimator.width).max()
        if now > MODERATE and not estimate.missed:
            return [
                *found,
                Tightening(False, Zonotope(*(each * MODERATE / now for each in error))),
                _UNGUARDED,
            ]
        if tube is not None and NEGLIGIBLE < later <= self.most:
            found.append(Tightening(True, error, Part(later / self._tolerance), tube.rest))
        found.append(Tightening(later <= NEGLIGIBLE, error))
        return found if estimate.missed else [*found, _UNGUARDED]


def worthwhile(plant: Plant, rest: Array, tolerance: float, width: Array) -> float:
    """The largest later error, in widths, at which a tube's part is begun.

    With more, its share would draw the state further from a bound than a MODERATE error does.
    """
    F, f = plant.states.rows
    depth = (f - F @ rest[: len(plant.A)]) / (np.abs(F[:, : len(width)]) @ width)
    return max(min(MODERATE, tolerance * min(MOST_SHARE, MODERATE / depth.max(initial=1.0))), NEGLIGIBLE)


def _reach(rows: Array, Phi: Array, pushes: Array, unit: Array) -> Array:
    """The most that z⁺ = Phi z + pushes · s moves each row from z = 0, with s in [−1, 1]; or infinity."""
    moved = pushes.any(axis=1)
    for _ in Phi:
        moved = moved | Phi[:, moved].any(axis=1)
    unit = unit[moved]
    rows, block, leap = (
        rows[:, moved] * unit,
        pushes[moved] / unit[:, None],
        Phi[np.ix_(moved, moved)] * unit / unit[:, None],
    )
    for _ in range(_BLOCK.bit_length() - 1):
        block, leap = np.hstack([block, leap @ block]), leap @ leap
    total, states, power = np.zeros(len(rows)), np.zeros(len(unit)), leap
    for _ in range(_MOST_BLOCKS):
        total, states = total + np.abs(rows @ block).sum(axis=1), states + np.abs(block).sum(axis=1)
        left = np.abs(power).sum(axis=1).max(initial=0)
        if left <= _FADED:
            return total + np.abs(rows).sum(axis=1) * states.max(initial=0) * left / (1 - left)
        if not left < 1 / _ROUNDING:
            break
        block, power = leap @ block, leap @ power
    return np.full(len(rows), np.inf)
