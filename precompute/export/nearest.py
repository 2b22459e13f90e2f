"""The least-distance problems of `c/dad_nearest.h`, and the tables of `c/dad_recovery.h`."""

import numpy as np
from scipy.linalg import block_diag

from online.design.plant import Array, Plant
from online.design.scales import input_scale, state_scale
from online.guarantee.chain import Chain
from online.policy.way_back import DEPTH, FAR, WayBack
from precompute.export.estimate import resting
from precompute.export.tables import Tables

_LIGHT = 1e-3  # as in `Projector`


def add_problems(tables: Tables, chain: Chain) -> None:
    """A map for each kind of problem, with a row for each value and a column for each unknown."""
    plant, plan = chain.plant, np.eye(chain.auxiliaries)
    n, inputs = plant.B.shape
    by_input = _choice(plant, np.eye(n + inputs, inputs, -n) * input_scale(plant))
    near = block_diag(by_input, plan / _LIGHT) if len(plan) else np.zeros((0, 0))
    holding = resting(plant)[3] if n > plant.measured else np.zeros((0, 0))
    maps = [holding, near, block_diag(by_input, plan), np.zeros((0, 0)), np.zeros((0, 0))]
    tables.section("The nearest admissible input, the point of rest and the way back")
    way = WayBack(chain) if chain.top else None  # backup mode has no sets to come back to
    if way is not None:
        rest = way.rest
        maps[3:] = block_diag(_choice(plant, rest.moves), rest.plan_unit * plan, rest.depth_unit), way.moves
    _add_starts(tables, plant, way)

    values, unknowns = np.array([matrix.shape for matrix in maps]).T
    tables.size(VALUES=values.max(), UNKNOWNS=unknowns.max())
    tables.size(SEARCH_ITERATIONS=10 * max(tables.sizes["CAPACITY"], 2 * unknowns.max()) + 100)
    tables.bands("double", maps=[row for matrix in maps for row in matrix])
    tables.structs("dad_shape", shapes=np.c_[np.cumsum(values) - values, values, unknowns])


def _add_starts(tables: Tables, plant: Plant, way: WayBack | None) -> None:
    """The values at y = 0, from the state and the known signals."""
    (n, inputs), m, n_d = plant.B.shape, plant.measured, plant.known.size
    start, centre = np.zeros((inputs + n, m + n_d + 1)), np.zeros((inputs + n, n_d + 1))
    extent, gain, knots = np.zeros((2, m + n_d)), np.zeros((0, n)), [0]
    if way is not None:
        start, centre = (_choice(plant, table)[: inputs + n] for table in (way.rest.start, way.rest.centre))
        for table in (start, centre):
            table[inputs:, -n_d - 1 :] += np.c_[plant.E, plant.c]
        extent, gain, knots = way.rest.extent, -way.moves @ way.pull * FAR / state_scale(plant), way.knots
    tables.size(KNOTS=len(knots) - 1)
    tables.indices(gaps=np.diff(knots))
    tables.exact(rest_start=start, rest_centre=centre, rest_extent=extent.T, depth=DEPTH)
    tables.exact(way_gain=gain, way_far=FAR)


def _choice(plant: Plant, changes: Array) -> Array:
    """What each column, a change of (x, u), adds to a `dad_choice` up to its plan."""
    x, u = np.vsplit(changes, [len(plant.A)])
    corners = [] if plant.A_corners is None else [np.zeros_like(x), u]
    return np.vstack([u, plant.A @ x + plant.B @ u, *corners])
