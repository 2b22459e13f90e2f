"""The [cost] table."""

from dataclasses import replace

import numpy as np

from online.design import Cost
from online.design.plant import Array, Plant
from online.design.scales import input_scale, middle, state_scale
from precompute.problem.table import PREFERRED, Table

_ROUNDING = 1e-10  # what forming CᵀC may leave, in a matrix scaled to a unit diagonal
_CALM = 0.02  # a move across an input's range costs this share of that range for a step


def read_cost(table: Table, states: Table, plant: Plant) -> Cost:
    """The cost, which puts no weight on hidden states. A Riccati terminal cost is added once W is known."""
    n, memory, n_u = plant.measured, (0, plant.states.size - plant.measured), plant.inputs.size
    auto = _word(table, "input_reference", ("auto",), "one number for each input") is not None
    listed = "input_reference" in table and not auto
    matrix = "terminal" in table and read_terminal(table) is None
    efficiency, efficiency_of = _read_efficiency(table, plant)
    calm = _word(table, "S", ("auto",), "a matrix with a row and a column for each input") is not None
    cost = Cost(
        Q=np.pad(_weight(table, "Q", n, "state"), memory),
        R=_weight(table, "R", n_u, "input"),
        reference=np.pad(table.vector("reference", n, "state", 0.0), memory),
        price=table.vector("price", n_u, "input", 0.0),
        S=_weight(table, "S", n_u, "input") if "S" in table and not calm else None,
        input_reference=table.vector("input_reference", n_u, "input", 0.0) if listed else None,
        auto_input=1 if auto else None,
        terminal=np.pad(_weight(table, "terminal", n, "state"), memory) if matrix else None,
        state_price=table.vector("state_price", n, "state", 0.0) if "state_price" in table else None,
        preferred=_read_preferred(states, plant),
        efficiency=efficiency,
        efficiency_of=efficiency_of,
    )
    return _scaled(cost, plant, calm and bool(cost.price.any()))


def weighs_changes(table: Table, inputs: int) -> bool:
    """Whether the cost needs the last input."""
    calm = table.values.get("S") == "auto"
    return bool(table.vector("price", inputs, "input", 0.0).any()) if calm else "S" in table


def _scaled(cost: Cost, plant: Plant, calm: bool) -> Cost:
    """With S = "auto" worked out. Where prices are the only cost, that S and the weight of a preferred
    bound follow them: see `Cost.levelled`."""
    span, states = 2 * input_scale(plant), 2 * state_scale(plant)[: plant.measured]
    paid = np.abs(cost.paid(cost.price[None], middle(plant.known)[None])[0])
    alone = not (cost.Q.any() or cost.R.any()) and cost.terminal is None and cost.S is None
    if alone and (calm or cost.preferred is not None):
        own = paid @ span + (0.0 if cost.state_price is None else np.abs(cost.state_price) @ states)
        cost = replace(cost, price_level=np.concatenate([span, states]) / (own or 1.0))
    return replace(cost, S=np.diag(_CALM * paid / span)) if calm else cost


def read_terminal(table: Table) -> str | None:
    """The terminal cost, where it is given by its name."""
    return _word(table, "terminal", ("riccati", "none"), "a matrix with a row and a column for each state")


def _read_preferred(table: Table, plant: Plant) -> Array | None:
    sides = zip(PREFERRED, (-np.inf, np.inf), strict=True)
    lower, upper = (
        table.vector(key, plant.measured, "measured state", none, bound=True) for key, none in sides
    )
    for i in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
        raise table.error(
            f"preferred_lower is {lower[i]:g} and preferred_upper is {upper[i]:g} for "
            f"{plant.states.names[i]}, which leaves no value between them. Mend one; an infinity is no bound."
        )
    return np.array([lower, upper]) if np.isfinite([lower, upper]).any() else None


def _read_efficiency(cost: Table, plant: Plant) -> tuple[Array | None, Array | None]:
    """Each input's table, with its last point repeated to a common length, and its signal's place."""
    inputs, known, tables = plant.inputs.names, plant.known.names, {}
    given = cost.table("efficiency", inputs)
    for name in given.values:
        table = given.table(name, ("known", "at", "values"))
        if not known:
            raise table.error(
                "needs a known signal to follow, and the model has none. Divide the price instead."
            )
        if table.values.get("known") not in known:
            raise table.wrong(
                "known", f"Name the signal that it follows, in quotes: one of {', '.join(known)}."
            )
        if not isinstance(at := table.values.get("at"), list) or not at:
            raise table.wrong("at", "Give a list of that signal's values, as in [-10, 0, 10].")
        if "values" not in table:
            raise table.wrong("values", "Give the efficiency at each value in at, as in [2.2, 3, 4.1].")
        points = np.array([table.vector(key, len(at), "value in at", 0.0) for key in ("at", "values")])
        if (np.diff(points[0]) <= 0).any():
            raise table.wrong("at", "Give each value once, the least first.")
        if (points[1] <= 0).any():
            raise table.wrong("values", "An efficiency divides the price, so each must be above 0.")
        tables[name] = known.index(table.values["known"]), points
    if not tables:
        return None, None
    places, each = zip(*(tables.get(name, (-1, np.ones((2, 1)))) for name in inputs), strict=True)
    most = max(points.shape[1] for points in each)
    padded = [np.pad(points, ((0, 0), (0, most - points.shape[1])), "edge") for points in each]
    return np.array(padded), np.array(places, float)


def _word(table: Table, key: str, words: tuple[str, ...], otherwise: str) -> str | None:
    value = table.values.get(key)
    if not isinstance(value, str):
        return None
    if value not in words:
        raise table.wrong(key, "Write " + ", ".join(f'"{word}"' for word in words) + f" or {otherwise}.")
    return value


def _weight(table: Table, key: str, size: int, each: str) -> Array:
    """A symmetric positive semidefinite matrix. Beside a price it may be left out, and so may R beside S."""
    if key not in table and (
        "price" in table or "state_price" in table or (key == "R" and weighs_changes(table, size))
    ):
        return np.zeros((size, size))
    weight = table.matrix(key, size, size, f"a row and a column for each {each}")
    root = np.sqrt(np.abs(weight.diagonal()))
    unit = np.outer(root, root)
    uneven = np.argwhere(np.abs(weight - weight.T) > _ROUNDING * unit) + 1
    if len(uneven):
        i, j = uneven[0]
        raise table.error(f"{key} is not symmetric. Make row {i}, column {j} equal to row {j}, column {i}.")
    scaled = np.divide(weight, unit, out=np.zeros_like(weight), where=unit > 0)
    if weight[unit == 0].any() or np.linalg.eigvalsh(scaled)[0] < -_ROUNDING:
        raise table.error(
            f"{key} is not positive semidefinite, so the cost has no minimum. "
            "Put weights of 0 or more on its diagonal, and make the other entries smaller."
        )
    return (weight + weight.T) / 2
