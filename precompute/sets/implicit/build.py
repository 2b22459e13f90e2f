"""Finding implicit sets, and storing them in the user's units with the witness of their invariance."""

import logging

import numpy as np
from scipy.linalg import block_diag

from online.design import Sets, Target
from online.limits import MAX_STATES
from online.plant import Array, Plant
from precompute.errors import NoSetError, TooCostlyError
from precompute.progress import Progress, silent
from precompute.sets.implicit.margins import centred, with_moves
from precompute.sets.implicit.regulators import regulators
from precompute.sets.implicit.law import Law
from precompute.sets.implicit.model import Model, natural_model
from precompute.sets.implicit.rows import Rows, invariant_rows

logger = logging.getLogger(__name__)

_PLAN_VARIABLES = 48  # aimed at, since the time of a step grows with them
_SHORTEST_PLAN, _LONGEST_PLAN = 4, 12  # free moves
_LONGER = 3  # times as many moves, where the first plan finds no sets
_LEAST_MARGIN = 1e-3  # of a natural unit: less would be used up by the room of the rows
_HOPELESS = -0.5  # a margin that a longer plan about the same gain is not tried on
_FINAL_TERMS = 4000  # of a transient, for the margins on which the sets rest


def implicit_sets(plant: Plant, count: int, progress: Progress = silent) -> Sets:
    """The chain T_0 … T_count, not yet certified.

    Raises NoSetError, never as proven, if no linear fallback law was found that keeps every limit,
    and TooCostlyError if the sets would be too large to use.
    """
    if plant.states.size > MAX_STATES:
        raise TooCostlyError(
            f"The plant has {plant.states.size} states, and the limit is {MAX_STATES}. Reduce the model."
        )
    if not np.isfinite(plant.known.extent).all():
        raise NoSetError("Implicit sets need bounded known signals. Give each a lower and an upper bound.")
    progress("Choosing a fallback law", 0, None)
    law, spread = _fallback_law(natural_model(plant))
    rows = invariant_rows(law, spread, count, progress)
    logger.info("Implicit sets: %d free moves, %d two-sided rows", law.length, len(rows.matrix))
    return _stored(plant, law, rows)


def _fallback_law(model: Model) -> tuple[Law, Array]:
    """The first law found with a margin at every limit, and its long-run spread."""
    starts = regulators(model)
    if not starts:
        raise NoSetError(
            "Implicit sets need a feedback that stabilises the plant, and none was found. "
            "Check that the inputs reach every mode of A that does not decay."
        )
    length = int(np.clip(_PLAN_VARIABLES // max(model.B.shape[1], 1), _SHORTEST_PLAN, _LONGEST_PLAN))
    for start, moves in [(starts[0], length), (starts[-1], _LONGER * length)]:
        law = with_moves(start, moves)
        spread = law.spread(_FINAL_TERMS)
        law, margins = centred(law, spread)
        logger.debug("With %d free moves the least margin is %.3g", moves, margins.min())
        if margins.min() >= _LEAST_MARGIN:
            return law, spread
        if margins.min() < _HOPELESS and starts[-1] is start:
            break
    tightest = model.names[margins.min(axis=0).argmin()]
    raise NoSetError(
        f"The implicit method found no invariant set: its best feedback does not keep {tightest} within "
        "its limits. One may still exist. Shrink the disturbance bounds, or widen the limits."
    )


def _stored(plant: Plant, law: Law, rows: Rows) -> Sets:
    """The rows and the law in the user's units. `certificate` describes the witness."""
    model = law.model
    n, n_d, known, disturbance = plant.states.size, model.n_d, model.known, model.disturbance
    x_unit, drive = np.diag(model.basis)[:n], model.basis[n:, n:]
    x_rest, u_rest = np.split(model.origin + model.basis @ law.rest, [n])

    unit = np.tile(model.output_unit[rows.output], 2)
    half = rows.matrix * unit[: len(rows.matrix), None]
    half[:, :n] /= x_unit
    half[: model.state_outputs, :n] = model.user_rows[: model.state_outputs, :n]  # to the last bit
    H, J = np.vstack([half[:, :n], -half[:, :n]]), np.vstack([half[:, n:], -half[:, n:]])
    room = np.tile(rows.room, 2) * unit

    plan_from_w = law.Gamma[n:, n_d:] / disturbance.unit
    spread, w_multipliers = disturbance.support((H @ plant.G + J @ plan_from_w) * disturbance.unit)
    reach = H @ plant.G @ disturbance.centre + spread + room / 2

    from_state = np.vstack([drive @ law.gain, law.Phi[n:]])
    from_state[:, :n] /= x_unit
    from_d = np.vstack([drive @ law.F[0, :, :n_d], law.Gamma[n:, :n_d]]) / known.unit
    offset = (
        np.concatenate([u_rest, np.zeros(J.shape[1])]) - from_state[:, :n] @ x_rest - from_d @ known.centre
    )

    input_rows = plant.inputs.rows[0]
    effect = np.vstack([np.hstack([H @ plant.B, J]), block_diag(input_rows, np.zeros((0, J.shape[1])))])
    along_d = effect @ from_d + np.vstack([H @ plant.E, np.zeros((len(input_rows), n_d))])
    claim, premise, weight = rows.multipliers.row, rows.multipliers.col, rows.multipliers.data
    steps = np.column_stack([claim, premise, weight * unit[claim] / unit[premise]])
    witness = {
        "law": np.column_stack([from_state, from_d, offset]),
        "plan_from_w": plan_from_w,
        "w_centre": disturbance.centre,
        "multipliers": np.vstack([steps, _input_multipliers(plant, model, len(half))]),
        "w_multipliers": w_multipliers,
        "d_multipliers": known.support(along_d * known.unit)[1],
    }
    targets = tuple(Target(H, J, bounds.ravel() * unit + H @ x_rest, reach, room) for bounds in rows.bounds)
    return Sets("implicit", targets, witness=witness)


def _input_multipliers(plant: Plant, model: Model, size: int) -> Array:
    """For each row of U, the row of the sets that bounds the same output now."""
    U = plant.inputs
    movable = U.lower < U.upper
    own = model.state_outputs + np.cumsum(movable) - 1
    general = model.state_outputs + movable.sum() + np.arange(len(U.h))
    present = np.isfinite(np.concatenate([U.upper, U.lower, U.h]))
    premise = np.concatenate([own, size + own, general])[present]
    needed = np.concatenate([movable, movable, np.ones(len(U.h), bool)])[present]
    return np.column_stack([2 * size + np.arange(len(premise)), premise, np.ones(len(premise))])[needed]
