"""What a saving is measured against: simpler controllers, the log's own, and the best with hindsight."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from online.design import Design
from online.design.plant import Array, Plant
from online.design.scales import middle, radius
from online.policy.weights import state_weights
from precompute.problem.table import counted
from precompute.progress import Progress, muted, silent
from precompute.study.hindsight import best_with_hindsight
from precompute.study.outcome import input_figures
from precompute.study.replay import Replay
from precompute.study.scenario import Scenario
from precompute.study.simulation import DivergedError, Run, closed_loop, excess, prices, total_cost, unguarded

NAMES = {
    "log": "the log's own controller",
    "margin_rule": "a margin rule",
    "plain_mpc": "a plain MPC",
    "hindsight": "the best with hindsight",
}

_STIFFER = 100  # than the default price of planning to cross a bound: the margin is then as good as hard
_MOST_RUNS = 8
_CLOSE = 0.01  # of a spread: a margin this near the least costs the same, to a few parts in ten thousand
_WIDEST = 0.95  # of half the band, where the margins of its two sides meet
_DEARER = 0.03  # than a plain MPC: this much is worth a word on the cause
_NEW_GROUND = 0.02  # of a signal's range in the log: a smaller step beyond it is no extrapolation


@dataclass(frozen=True, eq=False)
class Baseline:
    """How another controller did over the same steps, judged by the same bounds and cost."""

    cost: float
    u: Array  # (T, n_u)
    beyond: Array  # (T, rows of X): how far x_1 … x_T lay past each
    margin: Array | None = None  # of the margin rule, for each measured state

    @property
    def violations(self) -> int:
        return int(np.count_nonzero((self.beyond > 0).any(axis=1)))

    def figures(self, plant: Plant) -> dict[str, Any]:
        """As plain values for JSON."""
        rates = np.cumsum((self.beyond > 0).any(axis=1)) / np.arange(1, len(self.u) + 1)
        figures = {
            "cost": self.cost,
            "violations": self.violations,
            "V_T": float(rates[-1]),
            "max_V_t": float(rates.max()),
        } | input_figures(plant, self.u)
        if self.margin is not None:
            bounded = np.isfinite(plant.states.extent).any(axis=0) | plant.states.H.any(axis=0)
            margins = zip(plant.states.names, self.margin.tolist(), np.ravel(bounded), strict=False)
            figures["margin"] = {name: margin for name, margin, has_bound in margins if has_bound}
        return figures


def baseline_figures(
    design: Design, scenario: Scenario, run: Run, replay: Replay | None = None, progress: Progress = silent
) -> dict[str, dict[str, Any]]:
    """The figures of each baseline for a run, by the keys of `NAMES`."""
    found = {
        "log": logged(design, scenario, replay) if replay else None,
        "margin_rule": margin_rule(design, scenario, int(run.violated.sum()), progress),
    }
    if any(each.any() for each in prices(design, scenario, scenario.steps)):
        progress("Running a plain MPC, and the best with hindsight", 0, None)
        found |= {"plain_mpc": plain_mpc(design, scenario), "hindsight": hindsight(design, scenario, run)}
    return {name: baseline.figures(design.plant) for name, baseline in found.items() if baseline}


def logged(design: Design, scenario: Scenario, replay: Replay) -> Baseline:
    """What the log's own controller did. These are its measurements, not a simulation."""
    beyond = excess(design.plant, scenario, np.vstack([replay.reached[:1], replay.reached]))[1:]
    return Baseline(total_cost(design, scenario, replay.x, replay.u), replay.u, beyond)


def plain_mpc(design: Design, scenario: Scenario) -> Baseline | None:
    """The same horizon and forecasts, a margin of one step's worst disturbance, and no guarantee."""
    plant, cost = design.plant, design.cost
    if cost.S is not None and cost.price_level is not None:
        design = replace(design, cost=replace(cost, S=0 * cost.S))
    margin = _on_arrival(
        plant, (plant.G * radius(plant.disturbance)).T, lambda each: np.abs(each).sum(axis=0)
    )
    try:
        run = _with_margin(design, scenario, np.minimum(margin, _widest(plant)), middle(plant.disturbance))
    except DivergedError:
        return None
    return Baseline(run.cost, run.u, excess(plant, scenario, run.x)[1:])


def hindsight(design: Design, scenario: Scenario, run: Run) -> Baseline | None:
    if (best := best_with_hindsight(design, scenario, run)) is None:
        return None
    x, u = best
    return Baseline(total_cost(design, scenario, x[:-1], u), u, excess(design.plant, scenario, x)[1:])


def margin_rule(
    design: Design, scenario: Scenario, violations: int, progress: Progress = silent
) -> Baseline | None:
    """A controller that trusts the model and keeps a fixed margin from the bounds, with no guarantee.

    The margin is one multiple of the spread of each state's disturbance: with hindsight, the least that
    leaves at most so many violations. If none does, the result is the nearest; if all diverge, None.
    """
    plant = design.plant
    spread = _on_arrival(plant, scenario.disturbances, lambda each: each.std(axis=0))
    usual = np.linalg.lstsq(plant.G, scenario.disturbances.mean(axis=0))[0]
    F = plant.states.rows[0][:, : plant.measured]
    reach = np.abs(F) @ spread
    moved = reach > 0
    widest = (_widest(plant)[spread > 0] / spread[spread > 0]).min(initial=math.inf)
    multiple, too_small, enough, tried = 0.0, -math.inf, math.inf, []
    for done in range(_MOST_RUNS):
        progress("Finding the margin rule", done, None)
        try:
            run = _with_margin(design, scenario, multiple * spread, usual)
        except DivergedError:
            too_small, multiple = multiple, min(2 * multiple + 1, (multiple + enough) / 2, widest)
            continue
        beyond = excess(plant, scenario, run.x)[1:]
        tried.append(Baseline(run.cost, run.u, beyond, multiple * spread))
        kept = tried[-1].violations <= violations
        too_small, enough = (too_small, multiple) if kept else (multiple, enough)
        if not moved.any() or (kept and multiple == 0) or violations >= len(beyond):
            break
        # Were the whole run to move with the margin, this much more would leave just so many outside.
        lacking = np.sort((beyond[:, moved] / reach[moved]).max(axis=1))[-violations - 1]
        if (kept and lacking > -_CLOSE) or enough - too_small < _CLOSE or too_small >= widest:
            break
        multiple = min(max(multiple + lacking + _CLOSE / 2, 0), widest)
        if not too_small < multiple < enough:
            multiple = (too_small + min(enough, widest)) / 2
    return min(tried, key=lambda rule: (max(rule.violations, violations), rule.cost), default=None)


def _widest(plant: Plant) -> Array:
    return np.asarray(_WIDEST * np.diff(plant.as_read.states.extent[:, : plant.measured], axis=0)[0] / 2)


def _on_arrival(plant: Plant, disturbances: Array, size: Callable[[Array], Array]) -> Array:
    """For each measured state, the size of some rows of disturbances when they first arrive there."""
    found = np.zeros(plant.measured)
    for _ in plant.A:
        found = np.where(found > 0, found, size(disturbances[:, : plant.measured]))
        disturbances = disturbances @ plant.A.T
    return found


def _with_margin(design: Design, scenario: Scenario, margin: Array, usual: Array) -> Run:
    """The run of the default policy, for bounds drawn in by the margin and the `usual` disturbance alone."""
    plant = design.plant
    default = state_weights(replace(design, settings=design.settings.override(slack_weight=None)))
    stiff = design.settings.override(slack_weight=tuple(_STIFFER * default))
    states = plant.states.drawn_in(np.pad(margin, (0, len(plant.A) - plant.measured)))
    cautious = replace(design, plant=replace(plant, states=states), settings=stiff)
    lower = None if scenario.lower is None else scenario.lower + margin
    upper = None if scenario.upper is None else scenario.upper - margin
    with muted("online"):
        rule = unguarded(cautious, estimator=lambda confidence: (usual, usual))
        return closed_loop(rule, replace(scenario, lower=lower, upper=upper))


def beyond_the_log(plant: Plant, run: Run, replay: Replay) -> dict[str, dict[str, Any]]:
    """The states and inputs that left the range of the log: on how many steps, and both ranges."""
    values = np.hstack([run.x[1:, : plant.measured], run.u])
    lowest, highest = replay.covered + np.outer([-1, 1], _NEW_GROUND * np.ptp(replay.covered, axis=0))
    counts = ((values < lowest) | (values > highest)).sum(axis=0).tolist()
    names = plant.states.names[: plant.measured] + plant.inputs.names
    return {
        name: {"steps": count, "run": [float(column.min()), float(column.max())], "log": covered.tolist()}
        for name, count, column, covered in zip(names, counts, values.T, replay.covered.T, strict=True)
        if count
    }


def on_new_ground(beyond: dict[str, dict[str, Any]]) -> str:
    """The warning that goes with `beyond_the_log`."""
    parts = (
        "{} ran from {:.4g} to {:.4g}, outside the log's {:.4g} to {:.4g} on {} steps".format(
            name, *seen["run"], *seen["log"], seen["steps"]
        )
        for name, seen in beyond.items()
    )
    return (
        f"The controller left the range that the log covers, where the model is untested: {'; '.join(parts)}."
    )


def comparison(figures: dict[str, Any]) -> list[str]:
    """Plain statements on the baselines in a run's figures."""
    sentences = []
    for key, other in figures["baselines"].items():
        saved = other["cost"] - figures["cost"]
        size = f"{abs(saved) / other['cost']:.1%}" if other["cost"] > 0 else f"{abs(saved):.4g}"
        sentences.append(
            f"This controller cost {size} {'less' if saved >= 0 else 'MORE'} than {NAMES[key]}, "
            f"with {counted(figures['violations'], 'violation')} against {other['violations']}."
        )
        if margins := ", ".join(f"{size:.3g} in {name}" for name, size in other.get("margin", {}).items()):
            sentences.append(
                f"That rule trusts the model and aims inside the bounds by {margins}. This was chosen with "
                "hindsight, as the least for no more violations, and the rule guarantees nothing."
                if other["violations"] <= figures["violations"]
                else f"No fixed margin was found to give so few. The nearest was {margins}."
            )
        if key == "plain_mpc":
            sentences.append(
                "That MPC keeps a margin of one step's worst disturbance, and guarantees nothing."
            )
            if -saved > _DEARER * abs(other["cost"]):
                sentences.append(
                    "The sets may be holding a reserve: a larger count under [sets], or narrower bounds on "
                    "what disturbs the plant, would free some of it. Any S under [cost] has its price too."
                )
        if key == "hindsight":
            sentences.append("That run knows every disturbance and price, and does not use the allowance.")
    return sentences
