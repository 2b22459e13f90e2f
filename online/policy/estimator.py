"""The disturbance estimate W(ᾱ): the box, and the choice of another estimator."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from online.design import Calibration, Design
from online.design.plant import Array, Plant
from online.design.scales import middle, radius
from online.errors import InputError
from online.guarantee.disturbance import DisturbanceTest
from online.policy.conditional import Conditional
from online.policy.ellipsoid import Ellipsoid

Estimator = Callable[[Fraction], tuple[Array, Array]]
"""Maps ᾱ in [0, 1] to the lower and upper corner of a box of w."""

LEARNED: dict[str, type[Ellipsoid | Conditional]] = {"ellipsoid": Ellipsoid, "conditional": Conditional}
ESTIMATORS = ("box", *LEARNED)
NEEDS_FIXED_GAINS = (
    'estimator = "ellipsoid" needs gains = "fixed": choosing gains against an ellipsoid is a cone program, '
    "which the controller's solver cannot solve."
)


def conformal_rank(count: int, delta: Fraction) -> int:
    """⌈(count + 1)(1 − δ)⌉, exactly. Rank count + 1 stands for +∞, and rank 0 for no width at all."""
    return count + 1 - (count + 1) * delta.numerator // delta.denominator


def default_estimator(design: Design) -> Estimator:
    """Algorithm 2 where there was a log, else W shrunk about its centre."""
    if design.calibration is None:
        return _scaled(design.plant)
    return _conformal(design.calibration, design.plant)


def estimator_name(design: Design) -> str:
    """One of `ESTIMATORS`."""
    return (design.calibration and design.calibration.estimator) or "box"


def learned_estimator(design: Design) -> Ellipsoid | Conditional | None:
    """The design's estimator, unless that is the box."""
    name = estimator_name(design)
    if design.calibration is None or name == "box":
        return None
    if name not in LEARNED:
        raise InputError(f"The design's estimator is {name!r}, which this release lacks. Upgrade dad-mpc.")
    if name == "ellipsoid" and design.settings.gains == "free":
        raise InputError(NEEDS_FIXED_GAINS)
    return LEARNED[name](design.calibration, design.plant)


def explained(plant: Plant, errors: Array, signals: Array | None = None) -> np.ndarray:
    """For each row of `errors`, whether it lies in G W, give or take the model's error at its (x, u)."""
    test, errors = DisturbanceTest(plant), errors[:, : plant.measured]
    if plant.A_corners is None or signals is None:
        inside = (errors @ test.rows.T <= test.bounds).all(axis=1)
        inside[~inside] = [test.explain(error, None, None) is not None for error in errors[~inside]]
        return inside
    off = (np.concatenate(plant.models, axis=2) - np.hstack([plant.A, plant.B]))[:, : plant.measured]
    pairs = zip(errors, signals, strict=True)
    return np.array([test.explain(error, None, off @ z) is not None for error, z in pairs])


def _conformal(calibration: Calibration, plant: Plant) -> Estimator:
    count, size = calibration.quantiles.shape
    half_widths = np.vstack([np.zeros(size), calibration.quantiles, np.full(size, np.inf)])
    lower = np.clip(calibration.centre - half_widths, *plant.disturbance.extent)
    upper = np.clip(calibration.centre + half_widths, *plant.disturbance.extent)
    lower.flags.writeable = upper.flags.writeable = False

    def estimate(alpha_bar: Fraction) -> tuple[Array, Array]:
        rank = conformal_rank(count, alpha_bar)
        return lower[rank], upper[rank]

    return estimate


def _scaled(plant: Plant) -> Estimator:
    centre, half = middle(plant.disturbance), radius(plant.disturbance)

    def estimate(alpha_bar: Fraction) -> tuple[Array, Array]:
        spread = (1 - float(alpha_bar)) * half
        lower, upper = centre - spread, centre + spread
        lower.flags.writeable = upper.flags.writeable = False
        return lower, upper

    return estimate
