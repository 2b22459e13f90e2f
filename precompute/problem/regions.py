"""The tables that describe a region: [states], [inputs], [known] and [disturbance]."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from online.design.plant import Array, Region
from precompute.errors import GeometryError
from precompute.problem.table import Table, counted
from precompute.sets.polytope import Polytope

# For each table: the letter of its default names, and what one coordinate is.
_COORDINATES = {
    "states": ("x", "state (a row of A, or of C if there is one)"),
    "inputs": ("u", "input (a column of B)"),
    "known": ("d", "known signal (a column of E)"),
    "disturbance": ("w", "disturbance (a column of G, or else a state)"),
}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_THIN = 1e-9  # as a share of its extent: a region this thin is lost in the solvers' tolerance
_ROUNDING = 1e-13  # as a share of a row's bound: what a linear program may get wrong
_SHORT = 1e-10  # as a share of its width: the bound on an observer's error allows for an extent this short


def read_region(table: Table, size: int) -> Region:
    """A region that is not empty, with its names and its extent."""
    names = _names(table, size)
    box = Region.box(names, *_bounds(table, names, "lower", "upper"))
    if "H" not in table and "h" not in table:
        return box
    H = table.matrix("H", None, size, f"a column for each {_COORDINATES[table.heading][1]}")
    if "h" not in table:
        raise table.wrong("h", "Give one number for each row of H: the rows read H z ≤ h.")
    h = table.vector("h", len(H), "row of H", np.inf, bound=True)
    for i in np.flatnonzero((h == -np.inf) | ((h < 0) & ~H.any(axis=1))):
        raise table.error(f"row {i + 1} of H and h can never hold. Mend it, or take it out.")
    binding = np.isfinite(h) & H.any(axis=1)
    region = replace(box, H=H[binding], h=h[binding])
    return replace(region, extent=_extent(table, region))


def read_hard_limits(table: Table, states: Region) -> Region:
    """The box that is never left. No bound of X lies beyond it, though X may be open on that side."""
    lower, upper = _bounds(table, states.names, "hard_lower", "hard_upper")
    for i, name in enumerate(states.names):
        least, most = states.extent[:, i]
        if -np.inf < states.lower[i] < lower[i] or lower[i] >= most:
            raise table.error(_inside_out("hard_lower", name, lower[i], "below"))
        if upper[i] < states.upper[i] < np.inf or upper[i] <= least:
            raise table.error(_inside_out("hard_upper", name, upper[i], "above"))
    return Region.box(states.names, lower, upper)


def check_interior(table: Table, region: Region) -> None:
    """Refuse general rows that leave no room. A coordinate that its own bounds fix is not their fault."""
    polytope, width = Polytope(*region.rows), np.diff(region.extent, axis=0)[0]
    for i, (row, bound) in enumerate(zip(region.H, region.h, strict=True), 1):
        most_slack = bound + polytope.support(-row)
        least = _THIN * np.abs(row) @ np.where(np.isfinite(width), width, 0.0) + _ROUNDING * abs(bound)
        if row[region.lower < region.upper].any() and most_slack <= least:
            raise table.error(
                f"row {i} of H and h leaves a flat region, and rounding would put any point outside it. "
                "Loosen it, or build an equality into the model by dropping a variable."
            )


def _names(table: Table, size: int) -> tuple[str, ...]:
    letter, each = _COORDINATES[table.heading]
    names = table.values.get("names", [f"{letter}{i + 1}" for i in range(size)])
    if not (isinstance(names, list) and all(is_name(name) for name in names)):
        raise table.wrong("names", 'Give a list of names in quotes, each on one line, as in ["Ti"].')
    if len(names) != size:
        raise table.error(f"names has {counted(len(names), 'name')}. Give {size}: one for each {each}.")
    return tuple(name.strip() for name in names)


def is_name(value: object) -> bool:
    """Whether a value is text that shows on one line."""
    return isinstance(value, str) and bool(value.strip()) and not _CONTROL.search(value)


def _bounds(table: Table, names: tuple[str, ...], low: str, high: str) -> tuple[Array, Array]:
    each = _COORDINATES[table.heading][1]
    lower = table.vector(low, len(names), each, -np.inf, bound=True)
    upper = table.vector(high, len(names), each, np.inf, bound=True)
    for name, least, most in zip(names, lower, upper, strict=True):
        if least == np.inf or most == -np.inf:
            raise table.error(f"{name} can take no value. For no bound, write -inf in {low}, inf in {high}.")
        if least > most:
            raise table.error(f"{low} is above {high} for {name}: {least:g} > {most:g}. Swap them.")
        if least == most and table.heading == "states":
            raise table.error(
                f"{low} and {high} are both {least:g} for {name}, and no state can be held exactly. "
                "Widen them, and give the value to aim at as reference under [cost]."
            )
    return lower, upper


def _inside_out(key: str, name: str, limit: float, side: str) -> str:
    return (
        f"{key} for {name} is {limit:g}, which cuts into its ordinary bounds. Those may be crossed at "
        f"times and a hard limit never, so put {key} at or {side} {key.removeprefix('hard_')}."
    )


def _extent(table: Table, region: Region) -> Array:
    """The smallest box around a region with general rows."""
    polytope = Polytope(*region.rows)
    if polytope.is_empty():
        raise table.error("no point meets all of its bounds and rows. Check the signs: rows read H z ≤ h.")
    ends = np.sort(_ends(polytope), axis=0)
    if table.heading == "disturbance" and np.isfinite(ends).all():
        # An observer's bound rests on this box. Far from 0 a thin W loses digits, so ask from within it too.
        (F, f), centre = region.rows, ends.mean(axis=0)
        with suppress(GeometryError):
            again = centre + _ends(Polytope(F, f - F @ centre))
            beyond = (again - ends) * [[-1], [1]] > _SHORT * (ends[1] - ends[0]) + _ROUNDING * np.abs(ends)
            ends = np.where(beyond & np.isfinite(again), again, ends)
    return np.clip(ends, region.lower, region.upper)  # against rounding


def _ends(polytope: Polytope) -> Array:
    return np.array(
        [[sign * polytope.support(sign * axis) for axis in np.eye(polytope.dim)] for sign in (-1, 1)]
    )
