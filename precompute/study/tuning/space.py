"""The settings that tuning may choose. Each of them keeps the user's bound, whatever the search finds."""

import contextlib
import math
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal, localcontext
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from online.design import Design
from online.design.settings import Settings
from online.errors import InputError
from online.policy.estimator import ESTIMATORS, estimator_name
from online.policy.gains import has_free_gains
from online.policy.weights import state_weights
from precompute.calibration import with_estimator

OVERSHOOT = Fraction(3, 1000)  # under the asymptotic bound, a tuned run ends at most this far above α

STIFFNESSES = (-5.0, -4.0, -3.0, -2.0, -1.0, 0.0, 1.0)  # the decades of λ about its default
_SLOWER = 0.3  # decades below the first η. Any slower, and α_t could not make up for a log that misleads
_LARGEST_ETA = 1.0  # one violation then takes W(ᾱ) from a point to all of W
_PILOT_SWEEPS = 10  # a pilot's α_t could climb from 0 to 1 this many times
_PILOT_CREDIT = 5  # violations below α_t = 0, so that the sets seldom disturb a pilot
_WANDER_AT_ZERO = 0.1  # at α = 0, α_t stands still; this is then the unit of `lead`


class Point(NamedTuple):
    """A place in the search. The three axes hardly interact."""

    stiffness: float  # log₁₀ of λ over its default
    pace: float  # log₁₀ η
    lead: float  # α_0 minus the level at which α_t settles, in units of its wander √(η α (1 − α))


@dataclass(frozen=True)
class Space:
    """Settings for runs of `steps` steps. `levels` holds where α_t settles at each of `STIFFNESSES`."""

    design: Design
    steps: int
    levels: tuple[float, ...]

    @property
    def credit(self) -> Fraction:
        """The violations beyond α T that a run may have: none if robust, and never over a tenth of α T."""
        settings = self.design.settings
        if settings.bound == "robust":
            return Fraction(0)
        return min(OVERSHOOT, settings.rates().alpha / 10) * self.steps

    @property
    def first_pace(self) -> float:
        """log₁₀ of a good first η. A large η makes α_t wander, and a small one corrects it late."""
        return math.log10(min(self.steps**-0.5, self.design.settings.alpha / 2 or 1))

    def nearest(self, point: Point) -> Point:
        """The point, moved into the range of each axis."""
        return Point(
            min(max(point.stiffness, STIFFNESSES[0]), STIFFNESSES[-1]),
            min(max(point.pace, self.first_pace - _SLOWER), math.log10(_LARGEST_ETA)),
            point.lead,
        )

    def settings(self, point: Point, credit: Fraction) -> Settings:
        """Short decimals for a point, with (α_0 − α_low)/η ≤ credit.

        Theorem 1 then gives n_t ≤ α t + credit. α_max stays, and so that its bound on windows is no
        weaker, (α_max − α_low)/η does not grow.
        """
        old = self.design.settings
        rates, alpha = old.rates(), old.alpha
        eta = _short(10**point.pace, 2) if alpha else rates.eta
        wander = math.sqrt(eta * alpha * (1 - alpha)) or _WANDER_AT_ZERO
        level = np.interp(point.stiffness, STIFFNESSES, self.levels) + point.lead * wander
        start = Fraction(round(1000 * min(max(level, 0), 1)), 1000)
        if rates.alpha_max is not None:
            start = min(start, rates.alpha_max)
        low = start - _short(eta * credit, 2, ROUND_FLOOR)
        if rates.alpha_max is not None:
            window = (rates.alpha_max - rates.alpha_low) / rates.eta
            low = max(low, min(_short(rates.alpha_max - eta * window, 4, ROUND_CEILING), rates.alpha_max))
        return old.override(
            eta=float(eta) if alpha else old.eta,
            alpha_0=float(max(start, low)),
            alpha_low=float(low),
            slack_weight=_weights(self.design, point.stiffness),
        )


def other_policies(design: Design) -> list[Design]:
    """The design with fixed gains, under each estimator that its log allows, the box first.

    Fixed gains are never freed: that would cost the bounded time of a step, and the export to C.
    """
    fixed = replace(design, settings=design.settings.override(gains="fixed"))
    others = []
    for name in ESTIMATORS:
        if name == estimator_name(design):
            others += [fixed] if has_free_gains(design) else []
        elif design.calibration and (name != "ellipsoid" or design.plant.disturbance.size > 1):
            with contextlib.suppress(InputError):
                others.append(replace(fixed, calibration=with_estimator(design.calibration, name)))
    return others


def pilot_settings(design: Design, stiffness: float, steps: int) -> Settings:
    """Settings whose α_t soon finds its level. They serve only to measure it."""
    alpha = design.settings.alpha
    eta = (
        float(_short(min(max(alpha / 2, _PILOT_SWEEPS / (alpha * steps)), _LARGEST_ETA), 2)) if alpha else 1.0
    )
    return design.settings.override(
        bound="asymptotic",
        eta=eta,
        alpha_0=alpha,
        alpha_low=-float(_short(_PILOT_CREDIT * eta, 2)) if alpha else 0,
        alpha_max=1,
        slack_weight=_weights(design, stiffness),
    )


def _weights(design: Design, stiffness: float) -> float | tuple[float, ...]:
    """λ in the design's own proportions, with the default's geometric mean times 10^stiffness."""
    if design.cost.preferred is not None:  # a softer λ would buy its saving by leaving those bounds
        stiffness = max(stiffness, 0)
    own = state_weights(design)
    default = state_weights(replace(design, settings=design.settings.override(slack_weight=None)))
    factor = 10 ** (stiffness + np.mean(np.log10(default) - np.log10(own)))
    weights = tuple(float(_short(weight * factor, 2)) for weight in own)
    return weights[0] if len(set(weights)) == 1 else weights


def _short(value: float | Fraction, digits: int, rounding: str = ROUND_HALF_EVEN) -> Fraction:
    """The value to so many significant digits."""
    numerator, denominator = value.as_integer_ratio()
    with localcontext(prec=digits, rounding=rounding):
        return Fraction(Decimal(numerator) / denominator)
