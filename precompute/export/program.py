"""The fixed-gain program as the tables of `c/dad_policy.h`.

With z = (ξ, v) and L Lᵀ the inverse of the Hessian, z = L y turns the cost into |y − free|² / 2. L is lower
triangular, so the first input takes few entries of y, and a row of step k takes none of a later step.
A row and its negative become one row with two bounds.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from online.design import Design
from online.design.cost import STEADY_WEIGHT
from online.design.plant import Array
from online.design.scales import input_scale, middle, radius, state_scale
from online.guarantee.chain import Chain
from online.policy.prediction import Prediction
from precompute.export.tables import ExportError, Tables
from precompute.export.targets import Grips, worth_centring

OPEN = 1e15  # DAD_OPEN
_AUXILIARY_WEIGHT = 1e-5  # as in `PlanProgram`
_ZERO_ROW = 1e-5  # as in `Program`
_PARALLEL = 12  # unit rows that agree to this many decimals are one direction
_MOST_DENSE = 12  # variables of a program whose M is stored with its zeros, which makes for simpler loops


class Precision(NamedTuple):
    """The solver's tolerances for a number type. Rows and cost are of order 1."""

    curvature: float  # a flatter cost is solved by proximal steps of this weight
    settled: float  # those end once the inputs move by less
    tolerance: float  # on a row
    dependent: float  # a row depends on the working set if less than this share of its square is left
    caution: float  # how much further inside a target the solver aims, for its own error
    strongest: float  # prices and references that would pull an input further than this are scaled down


DOUBLE = Precision(1e-5, 1e-7, 1e-10, 1e-12, 2e-10, 1e11)
SINGLE = Precision(1e-2, 1e-3, 2e-5, 2e-6, 1e-4, 1e5)


class Rows(NamedTuple):
    """The prediction's rows that are kept, with each one's step and place in it; and every row's slot."""

    kept: np.ndarray
    step: np.ndarray
    kind: np.ndarray  # counts the state rows and then the input rows
    row: np.ndarray  # −1 if no input moves it
    side: np.ndarray


def add_program(tables: Tables, design: Design, chain: Chain, p: Prediction, grips: Grips) -> Rows:
    precision, plan, inputs = SINGLE if tables.single else DOUBLE, chain.auxiliaries, len(p.u_scale)
    L, curvature = _mixing(p.P, plan, precision)
    rows, caution = _paired(p), precision.caution * (1 if plan + inputs > 1 else 0.01)
    directions, head_bounds, slots, leverage = _first_rows(chain, grips, caution)
    body, count = len(rows.kept), len(rows.kept) + len(directions)
    G = np.zeros((count, len(L)))
    G[:body, plan:], G[body:, : plan + inputs] = p.G[rows.kept], directions
    M = G @ L
    softness = np.pad(1 / (2 * p.weights[rows.kept]), (0, len(directions)))
    # A soft row that rounding could take for dependent is made softer.
    softness = np.where(softness > 0, np.maximum(softness, 1.5 * precision.dependent * (M**2).sum(axis=1)), 0)

    if count >= 2**15:
        raise ExportError("the policy's program is too large for C. Shorten the horizon, or use fewer sets.")
    proximal, dense = bool(curvature.any()), len(L) <= _MOST_DENSE and count <= 6 * _MOST_DENSE
    tracked = len(L) if proximal else plan + inputs
    most_held = len(L) + np.count_nonzero(softness)
    tables.section("The policy")
    tables.size(HORIZON=p.steps, VARIABLES=len(L), ROWS=count, PLAN_ROWS=body, TRACKED=tracked)
    tables.size(PROXIMAL=proximal, DENSE=dense, CAPACITY=min(most_held, 2 * count))
    tables.size(MAX_ITERATIONS=4 * most_held + 20)
    tables.bands(
        M=M[: len(M) * (not dense)],
        unmix=L[: plan + inputs],
        curvature=(L.T * curvature @ L)[: len(L) * proximal],
    )
    tables.reals(dense_M=M.T if dense else np.zeros((0, 0)), softness=softness)
    tables.reals(strongest=precision.strongest / np.linalg.norm(L[plan:], axis=1).max())
    tables.reals(tolerance=precision.tolerance, dependent=precision.dependent, caution=caution)
    tables.reals(settled=precision.settled * np.sqrt(precision.curvature), leverage=leverage)
    tables.indices(slots=np.where(slots[0] < 0, -1, body + slots[0] + count * slots[1]))
    _add_terms(tables, design, p, rows, -L[plan:].T, M, head_bounds, tracked)
    return rows


def _mixing(P: Array, plan: int, precision: Precision) -> tuple[Array, Array]:
    """L, and the curvature that was added to each variable."""
    least = np.linalg.eigvalsh(P)[0]
    added = precision.curvature if least < precision.curvature / 10 else 0.0
    added = max(added, -2 * least)
    curvature = np.r_[np.full(plan, precision.curvature - _AUXILIARY_WEIGHT), np.full(len(P), added)]
    hessian = np.pad(P, (plan, 0)) + np.diag(
        curvature + _AUXILIARY_WEIGHT * (np.arange(len(curvature)) < plan)
    )
    upper = np.flip(np.linalg.cholesky(np.flip(hessian)))
    return solve_triangular(upper.T, np.eye(len(hessian)), lower=True), curvature


def _paired(p: Prediction) -> Rows:
    N, states, inputs = p.steps, len(p.state_rows), len(p.input_rows)
    step = np.r_[np.repeat(np.arange(N), states), np.repeat(np.arange(N - 1), inputs)]
    kind = np.r_[np.tile(np.arange(states), N), states + np.tile(np.arange(inputs), N - 1)].astype(int)
    kinds = [*p.state_rows, *p.input_rows]
    row, side, kept = np.full(len(step), -1), np.ones(len(step), int), list[int]()
    waiting: dict[tuple[object, ...], int] = {}
    for i in np.flatnonzero(np.abs(p.G).max(axis=1, initial=0) >= _ZERO_ROW):
        place = step[i], kind[i] < states, p.weights[i]
        if (partner := waiting.pop((*place, (0.0 - kinds[kind[i]]).tobytes()), None)) is not None:
            row[i], side[i] = partner, 0
        else:
            row[i] = waiting[*place, (kinds[kind[i]] + 0.0).tobytes()] = len(kept)
            kept.append(int(i))
    return Rows(np.array(kept, int), step[kept], kind[kept], row, side)


def _first_rows(chain: Chain, grips: Grips, caution: float) -> tuple[Array, Array, np.ndarray, Array]:
    """The directions in (ξ, v_0), U's bounds on them, each facet's direction and side, and its leverage."""
    plant, plan, U = chain.plant, chain.auxiliaries, chain.limits.scaled
    inputs, scale = plant.inputs.size, input_scale(plant)
    own = np.pad(np.vstack([np.eye(inputs), U.rows[:, :inputs] * scale]), ((0, 0), (plan, 0)))
    rows = np.vstack([own, grips.rows])
    length = np.linalg.norm(rows, axis=1)
    movable = np.r_[length[: len(own)] > 0, grips.movable]
    leverage = np.divide(1, length, out=np.zeros_like(length), where=movable)
    units = rows * leverage[:, None]
    rounded = units.round(_PARALLEL)
    side = (rounded[np.arange(len(rows)), (rounded != 0).argmax(axis=1)] > 0).astype(int)
    index: dict[bytes, int] = {}
    slot, directions = np.full(len(rows), -1), list[Array]()
    for i, needed in enumerate(np.r_[np.ones(len(own), bool), grips.on_chain]):
        key = (rounded[i] * (2 * side[i] - 1) + 0.0).tobytes()
        if movable[i] and needed and key not in index:
            index[key] = len(directions)
            directions.append(units[i] * (2 * side[i] - 1))
        slot[i] = index.get(key, -1) if movable[i] else -1
    bounds, of_U = np.full((2, len(directions)), OPEN), slice(inputs, len(own))
    spare = (U.offset - U.rows[:, :inputs] @ middle(plant.inputs)) * leverage[of_U]
    spare[len(spare) - len(plant.inputs.h) :] -= caution  # no clipping mends these
    used = slot[of_U] >= 0
    np.minimum.at(bounds, (side[of_U][used], slot[of_U][used]), spare[used])
    return np.array(directions), bounds, np.array([slot, side])[:, len(own) :], leverage[len(own) :]


def _add_terms(
    tables: Tables,
    design: Design,
    p: Prediction,
    rows: Rows,
    to_free: Array,
    M: Array,
    head_bounds: Array,
    tracked: int,
) -> None:
    """`free`, the rows' heights there and their bounds, as each depends on the state and the forecasts."""
    plant, cost, N = design.plant.as_read, design.cost, p.steps
    X, W, D, m = plant.states, plant.disturbance, plant.known, plant.measured
    sizes = np.cumsum([X.size, W.size, W.size, 1, N * D.size])
    by_x, by_lower, by_upper, by_one, by_known, by_bias = np.split(p.by_theta, sizes, axis=1)
    by_w, planned, body = by_lower + by_upper, len(p.P), len(rows.kept)
    origin = worth_centring(middle(X), state_scale(plant))
    usual = by_x @ origin + by_w @ middle(W) + by_one[:, 0] + by_known @ np.tile(middle(D), N)
    usual[:planned] += p.by_reference @ p.usual.reference.ravel() + p.by_price @ p.usual.price.ravel()
    usual[:planned] += p.by_state_price @ p.usual.state_price.ravel()
    off_centre = design.calibration and (design.calibration.centre != middle(W)).any()
    expected = by_w * w_unit(design) if off_centre and not by_bias.shape[1] else by_bias
    terms = np.c_[by_x * state_scale(plant), expected, usual]

    limits = p.bounds(p.usual.lower, p.usual.upper, None, None)
    bounds, used = np.full((2, body), OPEN), rows.row >= 0
    bounds[rows.side[used], rows.row[used]] = limits[used]
    # Heights are measured from a bound, or from between the two, which keeps a float's digits.
    offset = np.where(bounds[0] < OPEN, (bounds[1] - bounds[0]) / 2, bounds[1])
    bounds = np.minimum(bounds + np.outer([1, -1], offset), OPEN)
    free = to_free @ terms[:planned]
    base = M @ free
    base[:body] -= terms[planned:][rows.kept]
    base[:body, -1] -= offset

    tables.size(EXPECTED=expected.shape[1])
    tables.reals(base=base.T, free=free[:tracked].T, bounds=np.hstack([bounds, head_bounds]).ravel())
    tables.exact(x_origin=origin, reference=cost.reference[:m], price=cost.price)
    by_reference = p.by_reference.reshape(planned, N + 1, -1)[:, :, :m].reshape(planned, -1)
    tables.bands(
        base_by_known=-by_known[planned:][rows.kept].T, free_by_known=(to_free @ by_known[:planned]).T
    )
    tables.bands(free_by_reference=(to_free @ by_reference).T, free_by_price=(to_free @ p.by_price).T)

    slots = np.where(used, rows.row + len(M) * rows.side, -1)[: N * len(p.state_rows)].reshape(N, -1)
    real, preferred = np.full((N, 2 * X.size), -1), np.full((N, 2 * m), -1)
    sided = X.present[: 2 * X.size]
    real[:, sided] = slots[:, : sided.sum()]
    tables.indices(bound_slots=real.reshape(N, 2, -1)[:, ::-1, :m].reshape(N, -1))
    wished = np.array([-p.usual.preferred_lower[0], p.usual.preferred_upper[0]])
    preferred[:, np.isfinite(wished[::-1]).ravel()] = slots[:, slots.shape[1] - p.preferred :]
    tables.size(PREFERRED=p.preferred > 0, STATE_PRICED=cost.state_price is not None)
    tables.indices(
        preferred_slots=preferred.reshape(N, 2, -1)[: N * bool(p.preferred), ::-1].reshape(-1, 2 * m)
    )
    tables.exact(preferred=wished, state_price=p.usual.state_price[0])
    by_state_price = (to_free @ p.by_state_price).T
    tables.bands(free_by_state_price=by_state_price[: len(by_state_price) * (cost.state_price is not None)])
    table = np.zeros((0, 2, 0)) if cost.efficiency is None else cost.efficiency
    tables.size(EFFICIENCY=table.shape[2], LEVELLED=cost.price_level is not None)
    tables.exact(efficiency=table, price_level=np.zeros(0) if cost.price_level is None else cost.price_level)
    tables.exact(steady_weight=STEADY_WEIGHT)
    tables.indices(efficiency_of=[] if cost.efficiency_of is None else cost.efficiency_of)


def w_unit(design: Design) -> Array:
    """What the estimators' tables measure w in, from the middle of W."""
    half = radius(design.plant.disturbance)
    return np.where(half > 0, half, 1.0)
