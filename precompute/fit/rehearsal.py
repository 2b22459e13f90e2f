"""A model's controller in closed loop with the best model, through the weather and the errors of the log.

Models that predict equally well can differ by half in cost: the nearer its limits are to what a model can
hold against W, the more reserve its sets demand.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from online import Controller
from online.design import Design
from online.design.plant import Array
from online.policy.situation import usual_outlook
from precompute.calibration import calibrate, prediction_errors, residuals_of
from precompute.fit.candidates import Candidate, one_step_errors
from precompute.fit.draft import NO_SETS
from precompute.logs import Log
from precompute.pipeline import make_design, sets_for
from precompute.problem import parse_problem
from precompute.progress import muted

_SETS = 2  # enough to spend the allowance, and quick to build
_SETTLING = 0.2  # of the run, which starts where the log does: not scored
_RUNAWAY = 100  # times the largest reading
_TOLERATED = 0.02  # of the steps: breaches, and violations past α, that are put down to the other model


class Rehearsal(NamedTuple):
    """`cost` is the mean price, or the root of the mean weighted square error. The others are shares."""

    cost: float
    violations: float
    breaches: float
    alpha: float

    @property
    def fault(self) -> float:
        return max(self.violations - self.alpha - _TOLERATED, self.breaches - _TOLERATED, 0.0)


def trial_design(text: str, log: Log) -> Design | None:
    """The problem file's design with few sets, or None if it has none. `log` is the one that it names."""
    problem = replace(parse_problem(text, "fit"), count=_SETS, log=None)
    try:
        with muted("precompute"):
            plant, sets = sets_for(problem, problem.plant, diagnose=False)
            design = make_design(replace(problem, method="none"))
    except NO_SETS:
        return None
    steps = prediction_errors(plant, log)
    calibration = calibrate(plant, residuals_of(plant, steps.errors), steps.known)
    return replace(design, plant=plant, sets=sets, calibration=calibration)


def rehearse(design: Design, plant: Candidate, every: int, samples: int) -> Rehearsal:
    """The controller acts at every `every`th of the plant's samples, and is judged at each of them."""
    model, values, alpha = plant.model, plant.log.values, design.settings.alpha
    now, errors = (part[:samples] for part in one_step_errors(model, plant.log))
    errors[1:] -= model.p * errors[:-1]
    run = values[[*range(now[0] - model.lags, now[0]), *now, now[-1] + 1]]
    x, u, d = model.signals.split(run[model.lags :])
    n, start = x.shape[1], every * max(int(_SETTLING * len(now) / every), 1)
    furthest = _RUNAWAY * np.nanmax(np.abs(values[:, :n]), axis=0)
    controller, expected = Controller(design), []
    with muted("online"):
        for t, error in enumerate(errors):
            if t == start:  # with a clean account
                controller = Controller(design)
                controller.prime(x[:t:every], u[:t:every], d[:t:every] if d.size else None)
            if t % every == 0:
                step = controller.step(x[t], d[t] if d.size else None)
                expected.append(step.expected)
            u[t] = step.u
            x[t + 1] = model.predict(run[None, t : t + model.lags + 1][:, ::-1])[0] + error
            if (np.abs(x[t + 1]) > furthest).any():
                return Rehearsal(np.inf, 1.0, 1.0, alpha)
    misses = x[start + every : -1 : every] - expected[start // every : -1]
    x, u, cost = x[start:-1], u[start:-1], design.cost
    off = x - cost.reference[:n]
    paid = u @ cost.price + x @ usual_outlook(design).state_price[0]
    mean = np.mean(paid) + np.sqrt(np.mean(np.sum(off @ cost.Q[:n, :n] * off, axis=1)))
    bounds, W = design.plant.states.extent[:, :n], design.plant.disturbance.extent[:, :n]
    return Rehearsal(float(mean), _share_outside(x, bounds), _share_outside(misses, W), alpha)


def _share_outside(rows: Array, box: Array) -> float:
    return float(((rows < box[0]) | (rows > box[1])).any(axis=1).mean())
