"""[backup], [set_points] and `set_point_of`: the loops that use no model."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from online.design import Design, Thermostats
from online.design.plant import Array, Plant
from online.policy.backup_design import derived_backup
from online.policy.directions import pairing
from precompute.problem.table import Table

logger = logging.getLogger(__name__)


class StatedBackup(NamedTuple):
    """What [backup] says. The model gives the rest."""

    state: Array | None
    sign: Array | None
    numbers: dict[str, Array]  # by their names in a `Backup`


def read_thermostats(inputs: Table, table: Table, plant: Plant) -> Thermostats | None:
    state, size = _states(inputs, "set_point_of", plant), plant.inputs.size
    if (state < 0).all():
        if table.values:
            raise table.error("needs an input that takes set points. Give set_point_of under [inputs].")
        return None
    lower, upper, lead = (
        table.vector(key, size, "input", none, bound=True)
        for key, none in [("lower", -np.inf), ("upper", np.inf), ("lead", np.inf)]
    )
    step = table.vector("step", size, "input", 0.0)
    for j in np.flatnonzero(state >= 0):
        name, (low, high) = plant.inputs.names[j], plant.states.extent[:, int(state[j])]
        if not np.isfinite(plant.inputs.extent[0, j]) or plant.inputs.extent[0, j] < 0:
            raise inputs.error(
                f"{name} takes set points, so its lower limit must be where it is off: 0 or more. "
                "Give heating and cooling an input each."
            )
        if step[j] < 0 or lead[j] <= step[j]:
            raise table.error(f"{name} needs a step of 0 or more, and a lead above that. Mend one.")
        least = np.ceil(np.round(lower[j] / step[j], 9)) * step[j] if step[j] else lower[j]
        if not (round(least, 12) <= upper[j] and lower[j] < high and upper[j] > low):
            raise table.error(
                f"lower and upper leave {name} no set point within its state's bounds. Widen them."
            )
    return Thermostats(state, lower, upper, step, lead)


def read_backup(table: Table, plant: Plant, thermostats: Thermostats | None) -> StatedBackup | None:
    if not table.values:
        return None
    names, size = plant.inputs.names, plant.inputs.size
    keys = [key for key in ("gain", "integral_time", "start", "aim") if key in table]
    numbers = {key: table.vector(key, size, "input", 0.0) for key in keys}
    if (numbers.get("gain", np.zeros(1)) < 0).any():
        raise table.wrong("gain", "Give its size, and its direction with raises or lowers.")
    if (numbers.get("integral_time", np.ones(1)) < 1).any():
        raise table.wrong("integral_time", "Give a number of samples, 1 or more.")
    if "raises" not in table and "lowers" not in table:
        if "aim" in numbers:
            raise table.wrong("aim", "Say which state each is for, with raises or lowers.")
        return StatedBackup(None, None, numbers)
    raised, lowered = _states(table, "raises", plant), _states(table, "lowers", plant)
    for j in np.flatnonzero((raised >= 0) & (lowered >= 0)):
        raise table.error(f'raises and lowers both name a state for {names[j]}. Write "" in one.')
    state = np.maximum(raised, lowered)
    for j in np.flatnonzero(state >= 0) if "aim" in numbers else ():
        if (
            not plant.states.extent[0, int(state[j])]
            <= numbers["aim"][j]
            <= plant.states.extent[1, int(state[j])]
        ):
            raise table.wrong("aim", f"That of {names[j]} lies outside its state's bounds. Move it inside.")
    if thermostats is not None:
        acts = np.where(numbers.get("gain", 1) > 0, state, -1)
        for j in np.flatnonzero((thermostats.state >= 0) & (thermostats.state != acts)):
            raise table.error(
                f"{names[j]} takes set points for {plant.states.names[int(thermostats.state[j])]}. "
                "Name that state for it under raises or lowers, with a gain above 0."
            )
    return StatedBackup(state, 1.0 * (raised >= 0) - (lowered >= 0), numbers)


def with_loops(design: Design, stated: StatedBackup | None, thermostats: Thermostats | None) -> Design:
    """The design with its thermostats, and with any backup that is stated, made whole."""
    design = replace(design, thermostats=thermostats)
    if stated is None:
        return design
    backup, numbers = derived_backup(design, stated.state, stated.sign), dict(stated.numbers)
    sign = pairing(design)[1] if stated.sign is None else stated.sign
    if "gain" in numbers:
        numbers["gain"] = sign * numbers["gain"]
    elif sign.any() and not backup.gain.any():
        logger.warning(
            "No PI loop stabilises the model, so no backup will take over. To have one, give its gain."
        )
    return replace(design, backup=replace(backup, **numbers))


def _states(table: Table, key: str, plant: Plant) -> Array:
    """For each input, the place of the measured state that a list names, or −1."""
    states, size = ("", *plant.states.names[: plant.measured]), plant.inputs.size
    names = table.values.get(key, [""] * size)
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list) or len(names) != size or any(name not in states for name in names):
        raise table.wrong(
            key,
            f"Give a name in quotes for each of {', '.join(plant.inputs.names)}: one of "
            f'{", ".join(states[1:])}, or "" for none.',
        )
    return np.array([states.index(name) - 1 for name in names], dtype=float)
