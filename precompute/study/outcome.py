"""What a run shows: its figures, whether the bound held, and whether the guarantee applied."""

import csv
import io
import re
import unicodedata
from collections import Counter, defaultdict
from fractions import Fraction
from typing import Any

import numpy as np

from online import breaches
from online.design import Design
from online.design.plant import Array, Plant
from online.design.settings import Rates
from precompute.study.scenario import Scenario
from precompute.study.simulation import Run, judged

_OF_READINGS = " A reading within the noise of a bound counts as a violation, as the true value may be one."
STATUSES = ("ok", "fallback", "recovering", "backup")


def _clause(breach: str) -> str:
    """A breach's cause, without its particulars and its remedy."""
    return re.split(r"\. | \(", breach)[0]


_FROM_THE_START = {_clause(breaches.OUTSIDE_SETS): "the start lay outside S_1"}
_IN_THE_PAST = {
    _clause(breaches.OUTSIDE_W): "the disturbance lay outside W",
    _clause(breaches.OUTSIDE_SETS): "the state lay outside the certified sets",
    _clause(breaches.OVERDRAWN): "the allowance was overdrawn",
    _clause(breaches.SET_ASIDE): "the model was set aside for the backup",
    "a known signal lies outside its bounds": "the known signals lay outside their bounds",
    "a hard limit is crossed": "a hard limit was crossed",
}


def summary(design: Design, run: Run) -> dict[str, Any]:
    """The figures of a run, as plain values for JSON."""
    plant, settings = design.plant, design.settings
    counts = Counter(run.status)
    return {
        "name": design.name,
        "alpha": settings.alpha,
        "bound": settings.bound,
        "steps": len(run.u),
        "start": run.x[0, : plant.measured].tolist(),
        "cost": run.cost,
        "mean_cost": run.cost / len(run.u),
        "violations": int(run.violated.sum()),
        "counted_violations": int(run.violated.sum()) if run.counted is None else run.counted,
        "V_T": run.final_rate,
        "max_V_t": run.max_rate,
        "bound_held": bound_held(settings.rates(), run),
        "hard_crossings": int(_beyond_hard_limits(design, run).any(axis=1).sum()),
        "guaranteed": run.guaranteed,
        "breaches": len(run.breaches),
        "protected_steps": run.protected_steps,
        "status": {status: counts[status] for status in STATUSES},
    } | input_figures(plant, run.u)


def input_figures(plant: Plant, u: Array) -> dict[str, dict[str, float]]:
    """For each input, its sum and the sum of its changes."""
    totals = {"input_sums": u.sum(axis=0), "movement": np.abs(np.diff(u, axis=0)).sum(axis=0)}
    return {key: dict(zip(plant.inputs.names, each.tolist(), strict=True)) for key, each in totals.items()}


def bound_held(rates: Rates, run: Run) -> bool:
    """Whether the violations kept within all that the settings promise, in exact arithmetic."""
    return _first_excess(rates, run) is None and _window_excess(rates, run) is None


def verdict(design: Design, scenario: Scenario, run: Run) -> list[str]:
    """Plain statements: on the bound, on the conditions of the guarantee, and on any hard limits."""
    noisy = "" if design.plant.noise is None else _OF_READINGS
    if run.counted is not None:
        noisy = (
            f" That is of the true values. The controller, which allows for the noise, counted {run.counted}."
        )
    statements = [_on_bound(design.settings.rates(), run) + noisy, _on_conditions(design, run)]
    if np.isfinite(design.plant.hard.extent).any():
        statements.append(_on_hard_limits(design, run))
    return statements


def trajectory_csv(design: Design, scenario: Scenario, run: Run) -> bytes:
    """A row for each time 0 … T. It reads back as a log; the last row has no input."""
    plant = design.plant
    names = [*plant.states.names[: plant.measured], *plant.inputs.names, *plant.known.names]
    taken = {name.casefold() for name in names}
    step, *own = (
        f"controller_{name}" if name in taken else name
        for name in ("step", "violated", "violation_rate", "alpha_t", "r", "status")
    )
    columns = [
        range(len(run.x)),
        *run.x[:, : plant.measured].T.tolist(),
        *([*column, ""] for column in np.hstack([run.u, scenario.known]).T.tolist()),
        *(column.tolist() for column in (run.violated.astype(int), run.violation_rate, run.alpha_t, run.r)),
        [*run.status, ""],
    ]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([step, *map(_as_text, names), *own])
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue().encode()


def _as_text(name: str) -> str:
    """A name that a spreadsheet will not take for a formula. The log reader ignores the apostrophe."""
    return f"'{name}" if unicodedata.normalize("NFKC", name).lstrip().startswith(tuple("=+-@")) else name


def _allowance(rates: Rates, highest: Fraction) -> Fraction:
    """How many violations beyond α a step take α_t from `highest` to the least that Theorem 1 allows."""
    return (highest - min(rates.alpha_0, rates.alpha_low)) / rates.eta


def _surpluses(rates: Rates, run: Run) -> list[tuple[int, Fraction]]:
    """t and n_t − α t at each violation, which is where that difference peaks."""
    times = np.flatnonzero(run.violated).tolist()
    return [(t, count - rates.alpha * t) for count, t in enumerate(times, 1)]


def _first_excess(rates: Rates, run: Run) -> int | None:
    """The first t with n_t > α t + allowance. The robust bound has no allowance."""
    allowance = _allowance(rates, rates.alpha_0)
    return next((t for t, surplus in _surpluses(rates, run) if surplus > allowance), None)


def _window_excess(rates: Rates, run: Run) -> int | None:
    """The first t that ends a window of L steps with more than α L + allowance violations."""
    if rates.alpha_max is not None:
        allowance, least = _allowance(rates, rates.alpha_max), Fraction(0)
        for t, surplus in _surpluses(rates, run):
            least = min(least, surplus - 1 + rates.alpha)  # its value a step earlier
            if surplus - least > allowance:
                return t
    return None


def _on_bound(rates: Rates, run: Run) -> str:
    alpha, allowance = float(rates.alpha), float(_allowance(rates, rates.alpha_0))
    limit = f"{alpha:g} + {allowance:.4g}/t" if allowance else f"{alpha:g}"
    if (t := _first_excess(rates, run)) is not None:
        return (
            f"The bound was BROKEN: V_t first passed {limit} at step {t}, with {run.violation_rate[t]:.4g}."
        )
    held = f"V_t ≤ {limit} at every step"
    if rates.alpha_max is None:
        return f"The bound held: {held}."
    most = f"{alpha:g} L + {float(_allowance(rates, rates.alpha_max)):.4g} violations"
    if (t := _window_excess(rates, run)) is not None:
        return f"The bound on windows was BROKEN: L steps up to step {t} had more than {most}. Still, {held}."
    return f"The bound held: {held}, and no L steps in a row had more than {most}."


def _beyond_hard_limits(design: Design, run: Run) -> Array:
    """How far each state lay outside its hard limits, at each of x_0 … x_T."""
    hard = judged(design.plant, run.counted is not None).as_read.hard
    return np.maximum(hard.lower - run.x, run.x - hard.upper).clip(0)


def _on_hard_limits(design: Design, run: Run) -> str:
    beyond = _beyond_hard_limits(design, run)
    times = np.flatnonzero(beyond.any(axis=1))
    if not len(times):
        return "The hard limits were never crossed."
    deepest = zip(design.plant.states.names, beyond.max(axis=0), strict=True)
    depths = ", ".join(f"{name} by up to {depth:.4g}" for name, depth in deepest if depth)
    certain = design.plant.noise is None or run.counted is not None
    crossed = "CROSSED" if certain else "CROSSED, or a reading came within the noise of one,"
    return f"The hard limits were {crossed} from step {times[0]}, on {len(times)} steps in all: {depths}."


def _on_conditions(design: Design, run: Run) -> str:
    if run.guaranteed:
        return "The conditions of the guarantee held throughout."
    if design.sets is None:
        return "Nothing was guaranteed: this design has no invariant sets, and runs in backup mode."
    T, times = len(run.u), defaultdict(list)
    for t, breach in run.breaches:
        for cause in breach.split(". Also, "):
            times[_clause(cause)].append(t)
    causes = [
        _FROM_THE_START[cause]
        if at[0] == 0 and cause in _FROM_THE_START
        else f"{_IN_THE_PAST.get(cause, cause)} on {len(at)} of {T} steps, first at step {at[0]}"
        for cause, at in times.items()
    ]
    return (
        f"The conditions of the guarantee did NOT hold: {'; '.join(causes)}. "
        f"The bound was protected on {run.protected_steps} of {T} steps."
    )
