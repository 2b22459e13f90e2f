"""Limits on an input's rate, and [mixed] limits on outputs and inputs together.

Each becomes a hidden state that holds the limited value one step later, with a hard limit. The sets,
their certificates and the controller then keep it as they keep any other.
"""

from dataclasses import replace

import numpy as np

from online.design.limits import MAX_STATES
from online.design.plant import Array, Plant, Region
from precompute.problem.table import Table
from precompute.sets.regions import joined


def with_input_limits(plant: Plant, inputs: Table, mixed: Table, remember: bool) -> Plant:
    """The plant with the states that these limits need. With `remember` it holds the last input anyway."""
    names, identity = plant.inputs.names, np.eye(plant.inputs.size)
    rate = inputs.vector("rate", len(names), "input", np.inf, bound=True)
    if (rate <= 0).any():
        raise inputs.wrong("rate", "Give each input a positive change for one step, or inf for no limit.")
    limited = np.isfinite(rate)
    if remember or limited.any():
        n, free = len(plant.A), np.full(len(names), np.inf)
        last = Region.box(tuple(f"the last {name}" for name in names), -free, free)
        plant = replace(_extended(plant, np.zeros((len(names), n)), identity, last), previous=n)
        if limited.any():
            changes = tuple(f"the change of {name}" for name in np.array(names)[limited])
            back = np.hstack([np.zeros((len(names), n)), -identity])[limited]
            plant = _extended(
                plant, back, identity[limited], Region.box(changes, -rate[limited], rate[limited])
            )
            plant = replace(plant, rate=rate)
    if mixed.values:
        plant = _extended(plant, *_read_mixed(mixed, plant))
    if len(plant.A) > MAX_STATES:
        raise inputs.error(
            f"rate, S and [mixed] are kept by further states, which makes {len(plant.A)} in all. "
            f"The limit is {MAX_STATES}. Reduce the model, or drop some of these limits."
        )
    return plant


def _read_mixed(table: Table, plant: Plant) -> tuple[Array, Array, Region]:
    m = plant.measured
    if "h" not in table:
        raise table.wrong("h", "Give one number for each row: the rows read Hx y + Hu u ≤ h.")
    Hu = table.matrix("Hu", None, plant.inputs.size, "a column for each input")
    Hx = np.zeros((len(Hu), m))
    if "Hx" in table:
        Hx = table.matrix("Hx", len(Hu), m, "a row for each row of Hu and a column for each measured state")
    h = table.vector("h", len(Hu), "row of Hu", np.inf, bound=True)
    for i in np.flatnonzero((h == -np.inf) | ((h <= 0) & ~Hx.any(axis=1) & ~Hu.any(axis=1))):
        raise table.error(f"row {i + 1} leaves no room at all. Mend it, or take it out.")
    if plant.noise is not None:
        h = h - np.abs(Hx) @ plant.noise
    kept = np.flatnonzero(np.isfinite(h))
    limits = Region.box(tuple(f"row {i + 1} of [mixed]" for i in kept), np.full(len(kept), -np.inf), h[kept])
    return np.pad(Hx[kept], ((0, 0), (0, len(plant.A) - m))), Hu[kept], limits


def _extended(plant: Plant, A: Array, B: Array, hard: Region) -> Plant:
    """The plant with further states s⁺ = A x + B u, which keep to `hard`."""
    rows, free = ((0, hard.size), (0, 0)), np.full(hard.size, np.inf)
    return replace(
        plant,
        A=np.pad(np.vstack([plant.A, A]), ((0, 0), (0, hard.size))),
        B=np.vstack([plant.B, B]),
        E=np.pad(plant.E, rows),
        G=np.pad(plant.G, rows),
        c=np.pad(plant.c, rows[0]),
        observer=None if plant.observer is None else np.pad(plant.observer, rows),
        states=joined(plant.states, Region.box(hard.names, -free, free)),
        hard=joined(plant.hard, hard),
    )
