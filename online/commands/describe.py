"""A design in plain words, and as plain data."""

import textwrap
from typing import Any

import numpy as np

from online.design import Backup, Design
from online.design.plant import Array, Plant, Region
from online.guarantee.trust import MOST_DEBT
from online.policy import has_free_gains
from online.policy.backup_design import backup_of
from online.policy.targets import bias_gain
from online.policy.tube_law import history_needed

_CERTIFICATES = {"float": "floating point", "exact": "exact rational arithmetic"}
_ESTIMATORS = {
    "ellipsoid": "conformal ellipsoid, which allows for errors that move together",
    "conditional": "conformal and conditional, with a size that follows the known signals",
}


def guarantee(design: Design) -> list[str]:
    """Sentences on what holds, and on which conditions."""
    plant, rates = design.plant, design.settings.rates()
    inputs = f"The inputs always keep to their limits: {_limits(plant.inputs)}."
    if changes := _each(plant.inputs.names, plant.rate):
        inputs += f" In one step they change by at most {changes}."
    share, bounds = f"{100 * float(rates.alpha):g}%", _limits(plant.states)
    if design.sets is None:
        return [
            inputs,
            f"Backup mode: the share of steps outside the bounds ({bounds}) is steered to {share}, "
            "but it is not guaranteed.",
            second_promise(design),
        ]
    loan = max(float(rates.loan), 0.0)
    if not plant.states.present.any():
        rate = "The states have no bounds, so there is no violation to count."
    elif loan:
        rate = (
            f"In the long run, at most {share} of the steps are outside the bounds ({bounds}). "
            f"The count is never more than {loan:g} above that share."
        )
    elif rates.alpha:
        rate = f"At every step, at most {share} of the steps so far were outside the bounds ({bounds})."
    else:
        rate = f"The state never leaves its bounds ({bounds})."
    sentences = [inputs, rate]
    if rates.alpha_max is not None:
        burst = (rates.alpha_max - min(rates.alpha_low, rates.alpha_0)) / rates.eta
        sentences.append(
            f"Any window of L steps has at most {float(rates.alpha):g}·L + {float(burst):g} violations."
        )
    if plant.setback is not None:
        widest = _limits(Region.box(_measured(plant), *plant.setback))
        sentences.append(f"The bounds follow a schedule, which may widen them as far as {widest}.")
    if np.isfinite(hard := plant.hard.extent[:, : plant.measured]).any():
        sentences.append(
            f"The hard limits are never crossed: {_limits(Region.box(_measured(plant), *hard))}."
        )
    if mixed := _mixed(plant):
        sentences.append(f"The mixed limits are never crossed: {'; '.join(mixed)}.")
    if plant.noise is not None:
        sentences.append("All this is about the true values, and not only the readings.")
    return [
        *sentences,
        f"What is said of the state rests on these conditions: {'; '.join(_conditions(plant))}.",
        second_promise(design),
    ]


def second_promise(design: Design) -> str:
    """What holds whatever the model."""
    rates = design.settings.rates()
    if not backup_of(design).gain.any():
        return "No backup takes over if the model is wrong. State one under [backup], or pass backup=."
    debt = max(float(rates.loan), 0.0) + MOST_DEBT + 1
    return (
        f"Whatever the plant and the model, t steps have at most {float(rates.alpha):g}·t + {debt:g} + Δ "
        "measured violations, if the backup has at most Δ each time that it takes over."
    )


def loops_in_words(states: tuple[str, ...], inputs: tuple[str, ...], backup: Backup) -> str:
    loops = [
        f"{name} {'raises' if gain > 0 else 'lowers'} {states[int(i)]} to {aim:.5g}"
        for name, i, gain, aim in zip(inputs, backup.state, backup.gain, backup.aim, strict=True)
        if gain
    ]
    return f"the backup takes over, in which {', '.join(loops)}" if loops else "no backup takes over"


def _conditions(plant: Plant) -> list[str]:
    noise, W = _each(_measured(plant), plant.noise), _limits(plant.disturbance)
    conditions = [
        "a step has been protected",
        f"every disturbance{', with what the noise adds,' * bool(noise)} keeps to {W}",
    ]
    if plant.known.size:
        conditions.append(f"the known signals keep to {_limits(plant.known)}")
    if noise:
        conditions.append(f"a reading is off by at most {noise}")
    if plant.A_corners is not None:
        conditions.append(f"the true A and B are a mix of the model's {len(plant.A_corners)} corners")
    if plant.setback is not None:
        conditions.append("no bound that was given for a later step is narrowed again")
    return conditions


def summary(design: Design) -> dict[str, Any]:
    """What `inspect --json` prints."""
    plant, sets, calibration, settings = design.plant, design.sets, design.calibration, design.settings
    cost = design.cost
    held = [-1] * plant.inputs.size if design.thermostats is None else design.thermostats.state.tolist()
    return {
        "name": design.name,
        "written_by": design.written_by,
        "states": list(_measured(plant)),
        "memory_states": plant.states.size - plant.measured,
        "inputs": list(plant.inputs.names),
        "known": list(plant.known.names),
        "observer": plant.observer is not None,
        "history": history_needed(design),
        "noise": _plain(plant.noise),
        "setback": _plain(plant.setback),
        "rate": _plain(plant.rate),
        "mixed": _mixed(plant),
        "corners": 0 if plant.A_corners is None else len(plant.A_corners),
        "terminal": "none"
        if cost.terminal is None
        else "matrix"
        if cost.terminal_slope is None
        else "riccati",
        "preferred": _plain(cost.preferred),
        "bias_gain": bias_gain(design),
        "backup": {key: _plain(values) for key, values in vars(backup_of(design)).items()},
        "set_point_of": [plant.states.names[int(i)] if i >= 0 else "" for i in held],
        "sample_time": plant.sample_time,
        "horizon": settings.horizon,
        "bound": settings.bound,
        **{key: None if value is None else float(value) for key, value in settings.rates()._asdict().items()},
        "slack_weight": settings.slack_weight,
        "method": sets.method if sets else "none",
        "facets": [int(np.isfinite(target.h).sum()) for target in sets.targets[1:]] if sets else [],
        "certificates": list(sets.certificates) if sets else [],
        "policy": "free gains" if has_free_gains(design) else "fixed gains",
        "estimator": (calibration.estimator or "conformal") if calibration else "scaled",
        "residuals": len(calibration.residuals) if calibration else 0,
        "residuals_outside": calibration.outside if calibration else 0,
        "guarantee": guarantee(design),
    }


def describe(design: Design) -> str:
    """What `inspect` prints."""
    facts = summary(design)
    numbers = ("alpha", "eta", "alpha_0", "alpha_low", "alpha_max", "horizon")
    gains = "chosen at each step, as in the paper" if has_free_gains(design) else "set offline, for speed"
    rows = {
        "Measured" if facts["memory_states"] else "States": ", ".join(facts["states"]),
        "Hidden": _hidden(design.plant),
        "History": _history(facts["history"]),
        "Known": ", ".join(facts["known"]),
        "Inputs": ", ".join(facts["inputs"]),
        "Sample time": f"{facts['sample_time']:g} s" if facts["sample_time"] else "",
        "Settings": ", ".join(f"{key} = {facts[key]:g}" for key in numbers if facts[key] is not None)
        + f", {facts['bound']} bound",
        "Cost": _cost(design, facts),
        "Policy": f"disturbance-affine MPC with {facts['policy']} ({gains})",
        "Estimator": _estimator(facts),
        "Sets": _sets(facts),
        "Wrong model": loops_in_words(
            design.plant.states.names, design.plant.inputs.names, backup_of(design)
        ),
        "Set points": ", ".join(
            f"of {state} for {name}"
            for name, state in zip(facts["inputs"], facts["set_point_of"], strict=True)
            if state
        ),
    }
    lines = [f"{design.name}: a controller written by dad-mpc {design.written_by}", ""]
    lines += [_wrap(f"{label:<13}", text) for label, text in rows.items() if text]
    return "\n".join([*lines, "", "What holds:", *(_wrap("- ", sentence) for sentence in facts["guarantee"])])


def _hidden(plant: Plant) -> str:
    """Some only serve a limit or a cost on the inputs, and are no part of the user's model."""
    changes = 0 if plant.rate is None else int(np.isfinite(plant.rate).sum())
    helpers = changes + len(_mixed(plant)) + (plant.previous is not None) * plant.inputs.size
    source = "the past samples" if plant.observer is None else "the readings, by an observer"
    own = plant.states.size - plant.measured - helpers
    parts = [f"{own} of the model, worked out from {source}"] * bool(own)
    parts += [f"{helpers} for the limits and the cost of the inputs"] * bool(helpers)
    return "; ".join(parts) + ". The controller keeps these states itself." * bool(parts)


def _history(rows: int | None) -> str:
    if rows is None:
        return "the hidden states settle too slowly to say how many samples protection needs"
    samples = f"{rows} sample{'s' * (rows != 1)}"
    return f"{samples}, given to prime, bring protection from the first step" * bool(rows)


def _cost(design: Design, facts: dict[str, Any]) -> str:
    cost = design.cost
    rest = "zero" if cost.input_reference is None else "their reference"
    terms = {
        "the states' distance from their reference": cost.Q.any(),
        f"the inputs' distance from {'what holds the reference' if cost.auto_input else rest}": cost.R.any(),
        "each change of the inputs": cost.S is not None and cost.S.any(),
        f"the inputs' price{', over their efficiency' * (cost.efficiency is not None)}": cost.price.any(),
        "the states' price": cost.state_price is not None and cost.state_price.any(),
    }
    terminal = {
        "none": "There is no terminal cost.",
        "matrix": "A terminal cost weighs the plan's last state.",
        "riccati": "A terminal cost (Riccati) stands for all that follows the horizon.",
    }
    offset = " A steady error of the model is estimated and offset." * bool(facts["bias_gain"])
    if cost.preferred is not None:
        offset += f" Preferred: {_limits(Region.box(_measured(design.plant), *cost.preferred))}."
    weighed = "; ".join(text for text, used in terms.items() if used) or "nothing"
    return f"{weighed}. {terminal[facts['terminal']]}{offset}"


def _estimator(facts: dict[str, Any]) -> str:
    if not facts["residuals"]:
        return "the disturbance bounds, scaled (there was no log)"
    outside = facts["residuals_outside"]
    warning = ", so the guarantee does not cover the plant as it was logged" if outside else ""
    source = f"{_ESTIMATORS.get(facts['estimator'], facts['estimator'])}, from {facts['residuals']} residuals"
    return f"{source}, of which {outside} lay outside W{warning}"


def _sets(facts: dict[str, Any]) -> str:
    if not facts["facets"]:
        return "no sets (backup mode)"
    checks = " and in ".join(_CERTIFICATES.get(name, name) for name in facts["certificates"])
    rows = facts["facets"]
    return f"{len(rows)} {facts['method']} sets of up to {max(rows)} rows, certified in {checks}"


def _limits(region: Region) -> str:
    """A region in words. Signals with the same bounds are listed together."""
    groups: dict[tuple[float, float], list[str]] = {}
    for name, lower, upper in zip(region.names, region.lower, region.upper, strict=True):
        if np.isfinite([lower, upper]).any():
            groups.setdefault((lower, upper), []).append(name)
    parts = []
    for (lower, upper), names in groups.items():
        span = f"at most {upper:g}" if np.isinf(lower) else f"at least {lower:g}"
        span = f"from {lower:g} to {upper:g}" if np.isfinite([lower, upper]).all() else span
        parts.append(f"{', '.join(names)} {span}")
    if len(region.h):
        parts.append(f"{len(region.h)} general row{'s' * (len(region.h) > 1)}")
    return " and ".join(parts) or "no limits"


def _mixed(plant: Plant) -> list[str]:
    """The rows of [mixed] as the user wrote them. Each is kept as a hidden state, drawn in by the noise."""
    m, rows = plant.measured, []
    for i, name in enumerate(plant.states.names):
        if i >= m and name.endswith("of [mixed]"):
            terms = zip([*plant.A[i, :m], *plant.B[i]], _measured(plant) + plant.inputs.names, strict=True)
            total = " + ".join(signal if k == 1 else f"{k:g}·{signal}" for k, signal in terms if k)
            bound = plant.hard.upper[i] + (0 if plant.noise is None else np.abs(plant.A[i, :m]) @ plant.noise)
            rows.append(f"{total.replace('+ -', '- ')} at most {bound:g}")
    return rows


def _measured(plant: Plant) -> tuple[str, ...]:
    return plant.states.names[: plant.measured]


def _each(names: tuple[str, ...], values: Array | None) -> str:
    pairs = () if values is None else zip(names, values, strict=True)
    return " and ".join(f"{value:g} for {name}" for name, value in pairs if np.isfinite(value))


def _plain(values: Array | None) -> Any:
    """For JSON, which has null for no limit."""
    return None if values is None else np.where(np.isfinite(values), values, np.array(None)).tolist()


def _wrap(lead: str, text: str) -> str:
    return textwrap.fill(text, 100, initial_indent=lead, subsequent_indent=" " * len(lead))
