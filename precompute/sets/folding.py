"""An uncertain model as a certain one with a larger W, for where the sets cannot take the corners.

The error ΔA x + ΔB u is bounded over U and over a box that the states never leave, and written as D v for a
v in a box. With hidden states, the observer carries it into the errors in predicting y.
"""

from dataclasses import replace

import numpy as np

from online.design.limits import MAX_STATES
from online.design.plant import Array, Plant, Region
from online.design.scales import middle, radius, state_scale
from precompute.errors import TooCostlyError
from precompute.sets.observer import observed_form
from precompute.sets.regions import joined, support

_LEEWAY = 0.5  # of a state's half-range: how far past X it may go, where its error needs a limit and has none
_ROUNDING = 1e-9  # added to the bound, as a share of it
_AS_FAR = 1.01  # times as far
_INDEPENDENT = 1e-3  # of the largest singular value, so that splitting an error loses few digits
_PARALLEL = 1e-12  # between directions whose largest entry is 1


def why_folded(plant: Plant, method: str) -> str | None:
    """What keeps sets of this method from taking the model's corners as they are, if anything does."""
    m, (A, B) = plant.measured, plant.models
    if plant.A_corners is None:
        return None
    if method != "explicit":
        return "the sets are implicit" if method == "implicit" else "there are no sets"
    if plant.noise is not None:
        return "the readings are noisy"
    observed = plant.observer is not None and plant.observer.any()
    hidden = (A - plant.A)[:, m:].any() or (A - plant.A)[:, :, m:].any() or (B - plant.B)[:, m:].any()
    return "the plant has states that are not measured" if observed or hidden else None


def for_method(plant: Plant, method: str) -> Plant:
    """The plant as this method takes it. Raises TooCostlyError if that needs a bound which does not exist."""
    try:
        return _folded(plant, promise=method != "none") if (why := why_folded(plant, method)) else plant
    except TooCostlyError as error:
        raise TooCostlyError(f"The model's error must be bounded into W, since {why}. But {error}") from None


def _folded(plant: Plant, promise: bool) -> Plant:
    """With `promise`, the box over which the error is bounded becomes a hard limit."""
    m, n, (A, B) = plant.measured, len(plant.A), plant.models
    box = _visited(plant, np.abs(A - plant.A).max(axis=(0, 1)) > 0)
    errors, unit = np.concatenate([A - plant.A, B - plant.B], axis=2), state_scale(plant)[:, None]
    D = np.eye(n)[:, errors.any(axis=(0, 2))]
    ends = _bounds(D.T @ errors, box, plant.inputs)
    # The errors' own directions, such as a column of B, serve better if they reach no further along any axis.
    own = _directions(errors / unit)
    if own is not None and own.shape[1] + plant.disturbance.size <= MAX_STATES:
        parts = np.linalg.pinv(own) @ (errors / unit) * errors.any(axis=1, keepdims=True)
        own, its_ends = own * unit, _bounds(parts, box, plant.inputs)
        if (np.abs(own) @ np.ptp(its_ends, axis=0) <= _AS_FAR * D @ np.ptp(ends, axis=0)).all():
            D, ends = own, its_ends
    certain = replace(plant, A_corners=None, B_corners=None, hard=box if promise else plant.hard)
    if np.array_equal(D, plant.gain @ D[:m]):
        return _disturbed(certain, D, ends)
    return _disturbed(certain, plant.gain, _in_readings(certain, D, ends))


def _visited(plant: Plant, needed: np.ndarray) -> Region:
    """The hard limits, closed a little past X for each `needed` state that they leave open."""
    X, m = plant.states.extent.copy(), plant.measured
    if needed[m:].any():
        raise TooCostlyError(
            "A_corners change the effect of a state that is not measured, so nothing bounds their error. "
            "Measure that state, or widen [disturbance] in their place."
        )
    if plant.setback is not None:
        X[:, :m] = np.where(np.isfinite(plant.states.extent[:, :m]), plant.setback, X[:, :m])
    wide = X + _LEEWAY * np.outer([-1, 1], state_scale(plant))
    ends = np.where(needed & np.isinf(plant.hard.extent), wide, plant.hard.extent)
    for side, state in np.argwhere(needed & np.isinf(ends)):
        name, key = plant.states.names[state], ("lower", "upper")[side]
        raise TooCostlyError(
            f"the error of A_corners grows with {name}, which has no {key} bound. Give it one under [states]."
        )
    return Region.box(plant.hard.names, *ends)


def _bounds(parts: Array, states: Region, inputs: Region) -> Array:
    """The lower and upper end of a box that holds 0, and P (x, u) for each P in `parts`."""
    n, both = states.size, np.concatenate([-parts, parts], axis=1)
    most = np.max([support(states, P[:, :n]) + support(inputs, P[:, n:]) for P in both], axis=0)
    if not np.isfinite(most).all():
        raise TooCostlyError("an input with an uncertain effect has an open side. Bound it under [inputs].")
    return most.clip(min=0).reshape(2, -1) * [[-1], [1]] * (1 + _ROUNDING)


def _directions(errors: Array) -> Array | None:
    """The directions of the columns of all the errors, if they are independent."""
    columns = np.concatenate(errors.transpose(0, 2, 1))
    columns, D = _normalised(columns[columns.any(axis=1)].T), np.zeros((errors.shape[1], 0))
    while columns.size and D.shape[1] <= len(D):
        D = np.c_[D, columns[:, 0]]
        columns = columns[:, np.abs(columns - columns[:, :1]).max(axis=0) > _PARALLEL]
    return D if np.linalg.matrix_rank(D, rtol=_INDEPENDENT) == D.shape[1] else None


def _normalised(columns: Array) -> Array:
    """Each column over its largest entry, or the first of those that are as large but for rounding."""
    size = np.abs(columns)
    first = (size >= (1 - 1e-6) * size.max(axis=0)).argmax(axis=0)
    largest = columns[first, np.arange(columns.shape[1])]
    return columns / np.where(largest != 0, largest, 1.0)


def _in_readings(plant: Plant, D: Array, ends: Array) -> Array:
    """The bounds on what D v, for v between `ends`, adds to the error in predicting y."""
    m, L = plant.measured, plant.gain[plant.measured :]
    v = Region.box(("v",) * D.shape[1], *ends)
    form = observed_form(replace(plant, G=D, disturbance=v), L, np.zeros((len(L), 0)))
    if form is None:
        raise TooCostlyError("the hidden states forget too slowly to bound it. Sample more slowly.")
    settled = np.linalg.solve(np.eye(len(L)) - plant.forgetting, D[m:] - L @ D[:m])
    centre = (D[:m] + plant.A[:m, m:] @ settled) @ middle(v)
    return centre + np.outer([-1, 1], radius(form.disturbance))


def _disturbed(plant: Plant, D: Array, ends: Array) -> Plant:
    """The plant with the further disturbance D v. A column that G has already widens that side of W."""
    G, W, unit = plant.G, plant.disturbance, state_scale(plant)[:, None]
    for column, (lower, upper) in zip(D.T, ends.T, strict=True):
        own = _normalised(column[:, None] / unit)
        same = (np.abs(_normalised(G / unit) - own).max(axis=0) <= _PARALLEL) & ~W.H.any(axis=0)
        if same.any():
            j, i = same.argmax(), np.abs(own).argmax()
            more = np.outer(np.sort(np.array([lower, upper]) * column[i] / G[i, j]), np.eye(W.size)[j])
            W = replace(W, lower=W.lower + more[0], upper=W.upper + more[1], extent=W.extent + more)
        else:
            name = f"model error {G.shape[1] - plant.G.shape[1] + 1}"
            G, W = np.c_[G, column], joined(W, Region.box((name,), lower, upper))
    if W.size > MAX_STATES:
        raise TooCostlyError(f"W would have {W.size} parts, and the limit is {MAX_STATES}. Reduce the model.")
    return replace(plant, G=G, disturbance=W)
