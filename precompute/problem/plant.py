"""The tables that describe the plant, checked against each other."""

from dataclasses import replace

import numpy as np

from online.design.limits import MAX_STATES
from online.design.plant import Array, Plant, Region
from online.design.scales import input_scale
from precompute.problem.corners import read_errors, with_corners
from precompute.problem.cost import weighs_changes
from precompute.problem.input_limits import read_mixed, read_rate, with_input_limits
from precompute.problem.model import read_model
from precompute.problem.regions import check_interior, read_hard_limits, read_region
from precompute.problem.stabilisability import stuck_mode
from precompute.problem.table import Table
from precompute.sets.certificate.written import Written
from precompute.sets.observer import as_innovation_form, innovation_forms, least_strained
from precompute.sets.regions import with_memory

_BOUNDS = ("lower", "upper", "H")


def read_written(tables: dict[str, Table], guaranteed: bool) -> Written:
    """The true plant and its limits, with nothing derived from them."""
    A, B, E, G, c, measured, sample_time = model = read_model(tables["model"])
    errors = read_errors(tables["model"], model)
    states, hard = _read_states(tables["states"], measured, guaranteed)
    inputs = _read_inputs(tables["inputs"], B.shape[1])
    known = _read_known(tables["known"], E.shape[1], guaranteed)
    disturbance = _read_disturbance(tables["disturbance"], G.shape[1])
    _check_names(tables, {"states": states, "inputs": inputs, "known": known})
    noise, setback = (
        _read_noise(tables["states"], states, hard),
        _read_setback(tables["states"], states, hard),
    )
    if tables["mixed"].values and not guaranteed:
        raise tables["mixed"].error(
            'cannot be promised with method = "none". Take it out, or choose another method under [sets].'
        )

    states, hard = with_memory(states, len(A)), with_memory(hard, len(A))
    plant = Plant(A, B, E, G, c, states, inputs, known, disturbance, hard, measured, sample_time)
    plant = replace(plant, noise=noise, setback=setback if guaranteed else None)
    return Written(
        plant=plant,
        errors=errors,
        rate=read_rate(tables["inputs"], inputs.size),
        mixed=read_mixed(tables["mixed"], plant),
        remembers=weighs_changes(tables["cost"], inputs.size),
        from_log=tables["disturbance"].positive("from_log", "a multiple of the largest residual, as in 1.5"),
        of_readings=tables["disturbance"].flag("measured"),
    )


def derive_plants(written: Written, tables: dict[str, Table]) -> list[Plant]:
    """The plant as the controller sees it. Where a log is to choose the observer, there is one for each."""
    plant = written.plant
    if stuck := stuck_mode(plant.A, plant.B * input_scale(plant)):
        size, state = stuck
        raise tables["model"].error(
            f"A and B are not stabilisable: a mode in {plant.states.names[state]} does not decay (its "
            f"eigenvalue has size {size:.6g}), and no input reaches it. Check A and B. If they are "
            "continuous, set continuous = true; if that state is an outside signal, move it to E."
        )
    plants = []
    for form in _observed(written, tables):
        limited = with_input_limits(form, written, tables["inputs"])
        plants.append(with_corners(limited, written.errors, with_reading=len(form.A) > len(plant.A)))
    return plants


def _observed(written: Written, tables: dict[str, Table]) -> list[Plant]:
    plant, table = written.plant, tables["disturbance"]
    from_log, of_readings = written.from_log is not None, written.of_readings
    if (from_log or of_readings or plant.noise is None) and (form := as_innovation_form(plant)):
        return [form]
    if of_readings and not from_log:
        raise table.error(
            "measured = true needs a model whose hidden states follow from the readings' errors, such as one "
            "with lags. Give the true plant's bounds without it, or use from_log."
        )
    if from_log:  # only the shape of G is known, and the log will tell how far to trust a reading
        ones = np.ones(plant.disturbance.size)
        plant = replace(plant, disturbance=Region.box(plant.disturbance.names, -ones, ones))
    forms = innovation_forms(plant)
    if not forms:
        raise tables["model"].error(
            "no observer was found: a hidden mode is too slow and shows too little in C x, or the estimate "
            f"would take the plant past {MAX_STATES} states. Measure more, sample more slowly, or reduce it."
        )
    if not from_log:
        return [least_strained(forms)]
    size, names = plant.measured, forms[-1].disturbance.names
    unknown = Region.box(names, np.full(size, -np.inf), np.full(size, np.inf))
    return [replace(form, disturbance=unknown) for form in forms if form.disturbance.names == names]


def _read_noise(table: Table, states: Region, hard: Region) -> Array | None:
    noise = table.vector("noise", states.size, "measured state", 0.0)
    if (noise < 0).any():
        raise table.wrong("noise", "Give the most by which each reading is off, which is 0 or more.")
    both = np.array([np.maximum(states.extent[0], hard.lower), np.minimum(states.extent[1], hard.upper)])
    for i in np.flatnonzero(2 * noise >= both[1] - both[0]):
        raise table.error(
            f"noise is {noise[i]:g} for {states.names[i]}, at least half the width of its bounds, so no "
            "reading could show that they are kept. Widen the bounds, or use a better sensor."
        )
    return noise if noise.any() else None


def _read_setback(table: Table, states: Region, hard: Region) -> Array | None:
    """The widest bounds. A side with no key is never widened."""
    sides = []
    for side, outward, bound, limit in [
        ("lower", -1, states.lower, hard.lower),
        ("upper", 1, states.upper, hard.upper),
    ]:
        key = f"setback_{side}"
        wide = table.vector(key, states.size, "measured state", 0.0, bound=True) if key in table else bound
        for name, ours, usual, most in zip(states.names, wide, bound, limit, strict=True):
            if outward * ours < outward * usual:
                raise table.error(
                    f"{key} is {ours:g} for {name}, inside {side} = {usual:g}. Put the tightest bounds of "
                    f"the schedule in lower and upper, and the widest in {key}."
                )
            if np.isfinite(usual) and outward * ours > outward * most:
                raise table.error(f"{key} is {ours:g} for {name}, past hard_{side} = {most:g}. Draw it in.")
        sides.append(wide)
    return None if np.array_equal(sides, [states.lower, states.upper]) else np.array(sides)


def _read_states(table: Table, size: int, guaranteed: bool) -> tuple[Region, Region]:
    states = read_region(table, size)
    check_interior(table, states)
    hard = read_hard_limits(table, states)
    if len(hard.rows[1]) and not guaranteed:
        raise table.error(
            'hard_lower and hard_upper cannot be promised with method = "none". '
            "Take them out, or choose another method under [sets]."
        )
    return states, hard


def _read_inputs(table: Table, size: int) -> Region:
    inputs = read_region(table, size)
    if not any(key in table for key in _BOUNDS):
        raise table.error("lower and upper are missing. Give them, with -inf and inf for no bound.")
    check_interior(table, inputs)
    return inputs


def _read_known(table: Table, size: int, guaranteed: bool) -> Region:
    if table.values and not size:
        raise table.error("describes signals that act on nothing. Give E under [model], or drop this table.")
    known = read_region(table, size)
    if guaranteed and (name := _first_unbounded(known)):
        raise table.error(
            f"{name} is unbounded, and the sets must hold for its every value. Give finite lower and upper "
            'bounds, or run without the guarantee: set method = "none" under [sets].'
        )
    return known


def _read_disturbance(table: Table, size: int) -> Region:
    disturbance = read_region(table, size)
    if "from_log" in table:
        if any(key in table for key in _BOUNDS):
            raise table.error("from_log and the bounds both describe W. Keep one of them.")
    elif name := _first_unbounded(disturbance):
        raise table.error(
            f"{name} is unbounded, and no controller can withstand that. "
            "Give finite lower and upper bounds, or from_log = 1.5 to take them from a log."
        )
    return disturbance


def _first_unbounded(region: Region) -> str | None:
    return next((region.names[i] for i in np.flatnonzero(np.isinf(region.extent).any(axis=0))), None)


def _check_names(tables: dict[str, Table], regions: dict[str, Region]) -> None:
    """Names pick the columns of a log, where case and spaces do not count."""
    seen: dict[str, str] = {}
    for heading, region in regions.items():
        for name in region.names:
            plain = "".join(name.casefold().split())
            if plain in seen:
                raise tables[heading].error(
                    f'names: "{name}" clashes with {seen[plain]}. '
                    "Give each signal a name of its own, by more than case and spaces."
                )
            seen[plain] = f'"{name}" under [{heading}]'
