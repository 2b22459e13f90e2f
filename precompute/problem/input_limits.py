"""Limits on an input's rate, and [mixed] limits on outputs and inputs together.

Each becomes a hidden state that holds the limited value one step later, with a hard limit. The sets,
their certificates and the controller then keep it as they keep any other.
"""

from dataclasses import replace

import numpy as np

from online.design.limits import MAX_STATES
from online.design.plant import Array, Plant, Region
from precompute.problem.table import Table
from precompute.sets.certificate.written import Written
from precompute.sets.regions import joined


def with_input_limits(plant: Plant, written: Written, inputs: Table) -> Plant:
    """The plant with the states that these limits need, and with the last input if the cost needs that."""
    names, identity, rate = plant.inputs.names, np.eye(plant.inputs.size), written.rate
    limited = np.isfinite(rate)
    if written.remembers or limited.any():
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
    Hx, Hu, h = written.mixed
    if (kept := np.flatnonzero(np.isfinite(h))).size:
        if plant.noise is not None:
            h = h - np.abs(Hx) @ plant.noise
        rows = Region.box(
            tuple(f"row {i + 1} of [mixed]" for i in kept), np.full(len(kept), -np.inf), h[kept]
        )
        plant = _extended(
            plant, np.pad(Hx[kept], ((0, 0), (0, len(plant.A) - plant.measured))), Hu[kept], rows
        )
    if len(plant.A) > MAX_STATES:
        raise inputs.error(
            f"rate, S and [mixed] are kept by further states, which makes {len(plant.A)} in all. "
            f"The limit is {MAX_STATES}. Reduce the model, or drop some of these limits."
        )
    return plant


def read_rate(table: Table, inputs: int) -> Array:
    """The most by which each input changes in a step, which may be infinite."""
    rate = table.vector("rate", inputs, "input", np.inf, bound=True)
    if (rate <= 0).any():
        raise table.wrong("rate", "Give each input a positive change for one step, or inf for no limit.")
    return rate


def read_mixed(table: Table, plant: Plant) -> tuple[Array, Array, Array]:
    """Hx, Hu and h, which have no rows if the table is empty."""
    m = plant.measured
    if not table.values:
        return np.zeros((0, m)), np.zeros((0, plant.inputs.size)), np.zeros(0)
    if "h" not in table:
        raise table.wrong("h", "Give one number for each row: the rows read Hx y + Hu u ≤ h.")
    Hu = table.matrix("Hu", None, plant.inputs.size, "a column for each input")
    Hx = np.zeros((len(Hu), m))
    if "Hx" in table:
        Hx = table.matrix("Hx", len(Hu), m, "a row for each row of Hu and a column for each measured state")
    h = table.vector("h", len(Hu), "row of Hu", np.inf, bound=True)
    for i in np.flatnonzero((h == -np.inf) | ((h <= 0) & ~Hx.any(axis=1) & ~Hu.any(axis=1))):
        raise table.error(f"row {i + 1} leaves no room at all. Mend it, or take it out.")
    return Hx, Hu, h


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
