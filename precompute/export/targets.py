"""The sets to land in, as the tables of `c/dad_admissible.h`."""

from typing import NamedTuple

import numpy as np

from online.design import Design, Target
from online.design.plant import Array, Plant
from online.design.scales import input_scale, middle, state_scale
from online.guarantee.chain import Chain
from online.policy.backup import backup_rows
from online.policy.way_back import ball_reach
from precompute.export.tables import ExportError, Tables

_IMMOVABLE = 1e-3  # in rooms: a facet that the inputs move by less is left to the check


class Facets(NamedTuple):
    """rows · point ≤ limits, for each set that shares these rows."""

    rows: Array
    limits: Array
    give: Array
    reach: Array


class Grips(NamedTuple):
    """How each stored facet moves with the plan and the first input, in natural units."""

    rows: Array
    movable: np.ndarray
    on_chain: np.ndarray  # the policy has a row for the direction of each of these


def add_targets(tables: Tables, design: Design, chain: Chain) -> Grips:
    plant, sets, plan = chain.plant, design.sets, chain.auxiliaries
    if plan and plant.A_corners is not None:
        raise ExportError('its implicit sets have model corners. Build it with method = "explicit".')
    origin, unit = _frame(plant)
    targets = list(sets.targets) if sets else [chain.targets[0], _backup_target(plant)]
    table = chain.setback.table if chain.setback else []
    targets += [target for row in table for target in row]
    made = {target: _facets(plant, target, None if plan or not sets else unit) for target in targets}

    counts = np.array([len(facets.limits) for facets in made.values()])
    starts = dict(zip(made, np.cumsum(counts) - counts, strict=True))
    rows, limits, give, reach = (np.concatenate(parts) for parts in zip(*made.values(), strict=True))
    places = [(starts[target], len(made[target].limits), starts[target]) for target in targets]
    on_chain = np.arange(len(rows)) < sum(len(made[target].limits) for target in targets[: chain.top + 1])
    if plan:  # the sets share their rows, which come in opposite pairs
        half = len(targets[0].h) // 2
        rows, on_chain, places = rows[:half], on_chain[:half], [(0, half, start) for start, _, _ in places]

    tables.section("The sets")
    tables.size(TOP=chain.top, PLAN=plan)
    tables.structs("dad_target", targets=places)
    tables.exact(
        facets=rows,
        limits=limits,
        reach=reach[: (2 * len(rows) if plan else len(rows)) * bool(tables.sizes["TUBE"])],
    )
    tables.reals(ball_reach=ball_reach(plant, rows[: places[0][1]]))
    quick = tables.single and not plan and len(rows) > 0 and sets is not None
    tables.reals(give=give.min(keepdims=True) if quick else give)
    _add_quick(tables, rows, limits, origin, unit, quick)
    _add_schedule(tables, design, chain, table, len(limits))
    law, from_w = np.zeros((0, len(plant.A) + plant.known.size + 1)), np.zeros((0, 0))
    if sets and plan:
        law, from_w = sets.witness["law"], sets.witness["plan_from_w"]
    tables.exact(law=law, plan_from_w=from_w)

    n, inputs = plant.B.shape
    on_u = rows[:, :n] @ plant.B + (0 if plant.A_corners is None else rows[:, 2 * n : 2 * n + inputs])
    grips = np.hstack([rows[:, len(unit) :], on_u * input_scale(plant)])
    return Grips(grips, np.linalg.norm(grips, axis=1) > _IMMOVABLE * 4 * give[: len(rows)], on_chain)


def _frame(plant: Plant) -> tuple[Array, Array]:
    """An origin for a point, and a unit that is a power of two."""
    origin, unit = middle(plant.states), state_scale(plant)
    if plant.A_corners is not None:
        origin, unit = np.r_[origin, origin, middle(plant.inputs)], np.r_[unit, unit, input_scale(plant)]
    return worth_centring(origin, unit), _power_above(unit)


def worth_centring(origin: Array, unit: Array) -> Array:
    """The origin, or 0 where that is near enough to cost a float few digits."""
    return np.where(np.abs(origin) > 2 * unit, origin, 0.0)


def _power_above(size: Array) -> Array:
    return np.ldexp(1.0, np.frexp(size)[1])


def _facets(plant: Plant, target: Target, unit: Array | None) -> Facets:
    """Once for each corner. With a unit, each is scaled to a size below 1: exactly, by a power of two."""
    limits, H = target.h - target.reach - target.room / 4, target.H
    rows, give = np.hstack([H, target.J]), target.room / 4
    if plant.A_corners is not None and plant.B_corners is not None:
        pairs = zip(plant.A_corners - plant.A, plant.B_corners - plant.B, strict=True)
        rows = np.vstack([np.hstack([H, H @ A, H @ B]) for A, B in pairs])
        limits, give = (np.tile(part, len(plant.A_corners)) for part in (limits, give))
    size = np.ones(len(rows)) if unit is None else _power_above(np.abs(rows) @ unit)
    return Facets(rows / size[:, None], limits / size, give / size, np.resize(target.reach, len(size)) / size)


def _backup_target(plant: Plant) -> Target:
    """X, less what the backup keeps for the disturbance. It is aimed at that, and accepted a little past."""
    F, margin = backup_rows(plant)
    X = plant.states
    room = 1e-7 * np.abs(F) @ state_scale(plant)
    parts = F, np.zeros((len(F), 0)), np.r_[X.upper, -X.lower, X.h], margin - room / 2, room
    return Target(*(part[X.present] for part in parts))


def _add_quick(tables: Tables, rows: Array, limits: Array, origin: Array, unit: Array, quick: bool) -> None:
    floats = np.zeros((0, len(unit) + 1))
    if quick:
        below = np.nextafter((limits - rows @ origin).astype(np.float32), np.float32(-np.inf))
        floats = np.c_[rows * unit, below]
    tables.size(QUICK=quick)
    tables.exact(quick_origin=origin)
    tables.reals(quick=floats, quick_scale=1 / unit)


def _add_schedule(
    tables: Tables, design: Design, chain: Chain, table: list[list[Target]], limits: int
) -> None:
    """For explicit sets their table. Otherwise, for each row, the entry of the ease that widens it."""
    plant, sets, rule = chain.plant, design.sets, chain.setback
    m, eased, most = plant.measured, np.zeros(0), np.zeros(0)
    if sets is None:
        X = plant.states
        place = np.where(np.arange(X.size) < m, np.arange(X.size), -2 * m)
        eased = np.r_[m + place, place, np.full(len(X.h), -1)][X.present].clip(min=-1)
        eased = np.tile(eased, 1 if plant.A_corners is None else len(plant.A_corners))
        most = np.full(limits, np.inf)
    elif sets.setback and not table:
        rows, eased = sets.setback["rows"].astype(int), np.full(len(sets.targets[0].h), -1)
        eased[rows] = 2 * m * np.arange(len(rows))[:, None] + sets.setback["bounds"]
        most = np.zeros((len(sets.targets), len(eased)))
        most[:, rows] = [sets.setback["widest"] - target.h[rows] for target in sets.targets]
    explicit = rule if table else None
    tables.size(EASED=len(eased) > 0, TABLE_ROWS=len(table), TABLE_COLUMNS=len(table[0]) if table else 0)
    tables.size(TABLE_DEPTH=explicit.depth if explicit else 0)
    tables.indices(eased=eased)
    tables.exact(most_ease=most.ravel(), whole_ease=explicit.whole if explicit else np.zeros((2, m)))
