"""The least-distance problems of `c/dad_nearest.h`, and the tables of `c/dad_recovery.h`."""

import numpy as np
from scipy.linalg import block_diag

from online.design.plant import Array, Plant
from online.design.scales import input_scale, state_scale
from online.guarantee.chain import Chain
from online.policy.way_back import DEPTH, FAR, WayBack
from precompute.export.tables import Tables

_LIGHT = 1e-3  # as in `Projector`


def add_problems(tables: Tables, chain: Chain) -> None:
    """A map for each kind of problem, with a row for each value and a column for each unknown."""
    plant, plan = chain.plant, np.eye(chain.auxiliaries)
    n, inputs = plant.B.shape
    by_input = _choice(plant, np.eye(n + inputs, inputs, -n) * input_scale(plant))
    near = block_diag(by_input, plan / _LIGHT) if len(plan) else np.zeros((0, 0))
    maps = [near, block_diag(by_input, plan), np.zeros((0, 0)), np.zeros((0, 0))]

    given = plant.measured + plant.known.size
    start, extent, gain, knots = np.zeros((0, given + 1)), np.zeros((2, given)), np.zeros((0, n)), [0]
    if chain.top:  # backup mode has no sets to come back to
        way = WayBack(chain)
        rest, knots = way.rest, way.knots
        maps[2:] = block_diag(_choice(plant, rest.moves), rest.plan_unit * plan, rest.depth_unit), way.moves
        start, extent, gain = _choice(plant, rest.start), rest.extent, -way.moves @ way.pull * FAR / state_scale(plant)
        start[inputs : inputs + n, plant.measured :] += np.c_[plant.E, plant.c]

    values, unknowns = np.array([matrix.shape for matrix in maps]).T
    tables.section("The nearest admissible input, the point of rest and the way back")
    tables.size(VALUES=values.max(), UNKNOWNS=unknowns.max(), KNOTS=len(knots) - 1)
    tables.size(SEARCH_ITERATIONS=10 * max(tables.sizes["CAPACITY"], 2 * unknowns.max()) + 100)
    tables.bands("double", maps=[row for matrix in maps for row in matrix])
    tables.structs("dad_shape", shapes=np.c_[np.cumsum(values) - values, values, unknowns])
    tables.indices(gaps=np.diff(knots))
    tables.exact(rest_start=start[: inputs + n], rest_extent=extent.T, depth=DEPTH, way_gain=gain, way_far=FAR)


def _choice(plant: Plant, changes: Array) -> Array:
    """What each column, a change of (x, u), adds to a `dad_choice` up to its plan."""
    x, u = np.vsplit(changes, [len(plant.A)])
    corners = [] if plant.A_corners is None else [np.zeros_like(x), u]
    return np.vstack([u, plant.A @ x + plant.B @ u, *corners])
