"""The certificate that a stored plant covers the problem as written. It shares no code with the derivation.

The stored state estimates P x: the true states, behind a copy of the measured ones if a noisy reading is
kept apart. After them come the last input, each limited change of an input, and each row of [mixed]. This
module checks that the stored model and limits say just that, and `innovations` checks W.
"""

from typing import NamedTuple

import numpy as np

from online.design import Design
from online.design.plant import Array, Plant, Region
from online.design.scales import middle, radius, state_scale
from precompute.errors import TooCostlyError
from precompute.sets.certificate.innovations import check_innovations, check_observer, require, same

_ULPS = 1e-13  # of the terms of a limit that is worked out, which another machine may round differently
_OF_LOG = 1e-6  # of W: the residuals that sized it and those that are stored come from two least squares


class Written(NamedTuple):
    """What a problem says of its plant, in discrete time and with the measured states first."""

    plant: Plant  # the true one
    errors: Array | None  # for each corner, its [A B] less the nominal one
    rate: Array
    mixed: tuple[Array, Array, Array]  # Hx, Hu and h
    remembers: bool  # whether the cost needs the last input
    from_log: float | None
    of_readings: bool  # whether W has the noise in it already


def check_plant(written: Written, design: Design) -> tuple[bool, list[str]]:
    """Raise CertificateError unless the design's plant covers the written one.

    Returns whether W was checked too, and what was taken as given.
    """
    plant, true, m = design.plant, written.plant, written.plant.measured
    Hx, Hu, h = (part[np.isfinite(written.mixed[2])] for part in written.mixed)
    written = written._replace(mixed=(Hx, Hu, h))
    P = _check_model(written, plant)
    check_observer(plant)
    _check_limits(written, plant)
    given = ["that W has the noise in it already, as measured = true says"] if written.of_readings else []
    errors, box = _folded_errors(written, plant, P), np.outer([-1, 1], np.full(len(true.A), np.inf))
    box[:, :m] = plant.hard.lower[:m], plant.hard.upper[:m]  # on a hidden state they bound only an estimate
    if errors is not None and (needed := errors[:, :, : len(true.A)].any(axis=(0, 1))).any():
        if design.sets is None:
            box = np.clip(true.states.extent, *box)
            given.append("that the states keep to their bounds, over which the model's error is bounded")
        require(np.isfinite(box[:, needed]), "the model's error grows with a state that has no hard limits")
    if written.from_log is not None:
        require(same(plant, plant.c[:, None], P @ true.c[:, None]), "its c is not the written model's")
        _check_log(design, written.from_log if errors is None else None)
        folded = "" if errors is None else ", with the model's error in it"
        return False, [f"W, which comes from a log{folded}"]
    noise = np.zeros(m) if true.noise is None or written.of_readings else true.noise
    try:
        check_innovations(true, plant, P, noise, errors, Region.box(true.states.names, *box))
    except TooCostlyError:
        return False, ["the model's error in W, since the corners of U cannot be listed", *given]
    return True, given


def _check_model(written: Written, plant: Plant) -> Array:
    """Returns P, once A, B and E are seen to be the written ones with the states of the input's limits."""
    true, (Hx, Hu, _), limited = written.plant, written.mixed, np.isfinite(written.rate)
    (n, n_u), m, size, W = true.B.shape, true.measured, len(plant.A), plant.disturbance
    last = np.eye(n_u if written.remembers or limited.any() else 0, n_u)
    from_u = np.vstack([last, np.eye(n_u)[limited], Hu])
    core = size - len(from_u)
    layout = plant.measured, plant.sample_time, plant.previous, plant.G.shape, plant.states.size
    fits = layout == (m, true.sample_time, core if len(last) else None, (size, W.size), size)
    fits &= plant.observer is None or plant.observer.shape == (size - m, m)
    require(fits and core in (n, m + n), "its states or its sample time are not those of the written model")
    require(np.isfinite(W.extent), "its W is not bounded")
    names = [(of.states.names[:m], of.inputs.names, of.known.names) for of in (plant, true)]
    require(names[0] == names[1], "its signals do not have the written names")

    P = np.eye(size, n, n - core)
    P[:m] = np.eye(m, n)
    A, B = P @ true.A @ np.eye(n, size, core - n), P @ true.B
    A[core + len(last) :] = np.vstack([-np.eye(n_u, size, core)[limited], Hx @ np.eye(m, size)])
    B[core:] = from_u
    for name, matrix in {"A": A, "B": B, "E": P @ true.E}.items():
        require(same(plant, getattr(plant, name), matrix), f"its {name} is not the written model's")
    require(not plant.gain[core:].any(), "its observer changes the states that keep the input's limits")
    return P


def _check_limits(written: Written, plant: Plant) -> None:
    """Each limit is stored, and is no looser. The last states hold the rates and the rows of [mixed]."""
    true, m, (Hx, _, h), rate = written.plant, plant.measured, written.mixed, written.rate
    noise, stored = (np.zeros(m) if of.noise is None else of.noise for of in (true, plant))
    require(stored >= noise, "its noise is less than written")
    require(_inside(plant.states, true.states), "its bounds on the states are wider than written")
    require(_inside(plant.hard, true.hard), "its hard limits are wider than written")
    require(_inside(plant.inputs, true.inputs), "its bounds on the inputs are wider than written")
    require(_inside(true.known, plant.known), "its bounds on the known signals are narrower than written")
    if plant.setback is not None:
        low, high = (true.states.lower[:m], true.states.upper[:m]) if true.setback is None else true.setback
        require([plant.setback[0] >= low, plant.setback[1] <= high], "its setback is wider than written")
    limits, misread = rate[np.isfinite(rate)], np.abs(Hx) @ noise
    first, end = len(plant.A) - len(h) - len(limits), len(plant.A) - len(h)
    changes = np.maximum(-plant.hard.lower, plant.hard.upper)[first:end]
    kept = (changes <= limits).all() and np.all((np.inf if plant.rate is None else plant.rate) <= rate)
    require(kept, "its limit on a rate is wider than written")
    most = h - misread + _ULPS * (np.abs(h) + misread)
    require(plant.hard.upper[end:] <= most, "a row of [mixed] is wider than written")
    for region in (plant.states, plant.hard, plant.inputs, plant.known, plant.disturbance):
        ends = np.array([region.lower, region.upper])
        boxed = np.isclose(region.extent, ends, rtol=_ULPS, atol=_ULPS * radius(region))
        require(len(region.h) or boxed[:, np.isfinite(ends).all(axis=0)], "an extent differs from its bounds")


def _inside(inner: Region, outer: Region) -> bool:
    """Whether each row of `outer` is, bit for bit, a row of `inner` that is no wider."""
    (F, f), (H, h) = inner.rows, outer.rows
    H = H @ np.eye(outer.size, inner.size)
    return all((f[(row == F).all(axis=1)] <= bound).any() for row, bound in zip(H, h, strict=True))


def _folded_errors(written: Written, plant: Plant, P: Array) -> Array | None:
    """The model's errors that W must hold. There are none if the corners themselves are stored."""
    errors, m, n = written.errors, plant.measured, P.shape[1]
    if plant.A_corners is None and plant.B_corners is None:
        return errors
    errors = np.zeros((1, n, n + plant.inputs.size)) if errors is None else errors
    hidden = errors[:, m:].any() or errors[:, :, m:n].any() or plant.gain[m:].any()
    require(not hidden and written.plant.noise is None, "its corners act on what is not known exactly")
    corners = np.c_[plant.A, plant.B] + P @ np.concatenate([errors[:, :, :n] @ P.T, errors[:, :, n:]], axis=2)
    require(same(plant, np.concatenate(plant.models, axis=2), corners), "its corners are not as written")
    return None


def _check_log(design: Design, multiple: float | None) -> None:
    """W holds the stored residuals as `from_log` asks, where those are errors in y that W has no say in."""
    plant, W = design.plant, design.plant.disturbance
    hidden = plant.A[: plant.measured, plant.measured :].any()
    if multiple and design.calibration and np.array_equal(plant.G, plant.gain) and not hidden:
        reach = multiple * np.abs(design.calibration.residuals - middle(W)).max(axis=0)
        spare = _OF_LOG * radius(W) + _ULPS * (np.abs(middle(W)) + state_scale(plant)[: plant.measured])
        require(reach <= radius(W) + spare, "its W is less than from_log times the log's largest residual")
