"""The stored W holds every error in predicting a reading, at every step from the first.

Let C pick the measured states, K be the observer's gain, v the noise, and p what w and the model's error add
to P x. The error of the estimate, δ = P x − s, and the innovation e follow

    δ⁺ = F δ + (I − K C) p − K v⁺,        e = C A δ + C p + v⁺,        F = (I − K C) A,

from a first estimate that is true but for the noise in one reading. The sets hold for s if G = K C G and each
e is C G ŵ for some ŵ in the stored W. So each cause of e is given a linear map to ŵ. A map is only a
proposal: every row of W, and whatever the map leaves unexplained, is bounded along the responses of F.
"""

from collections.abc import Callable
from functools import lru_cache, reduce
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog

from online.design.plant import Array, Plant, Region
from online.design.scales import middle, radius, state_scale
from precompute.errors import CertificateError, TooCostlyError
from precompute.sets.certificate.arithmetic import FloatingPoint

_SAME = 1e-12  # of a column's largest entry: sampling or a change of coordinates rounds by less
_ROUNDING = 1e-10  # of a state's range, and of W. The sets have at least 2.5e-7 of that range to spare
_SQUARINGS = 50  # of F, by which it must have underflowed to zero
_BLOCK, _MOST_BLOCKS = 64, 2048  # steps that are summed at once; after so many blocks the tail takes the rest
_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}

Support = Callable[[Array], Array]  # the most that a set reaches along each direction, on the last axis


def require(holds: ArrayLike, fault: str) -> None:
    if not np.all(holds):
        raise CertificateError(f"The plant does not cover the problem as written: {fault}.")


def same(plant: Plant, stored: Array, written: Array, terms: Array | None = None) -> bool:
    """Whether matrices with a row for each state differ only by rounding, of `terms` if they are sums."""
    unit = state_scale(plant)[:, None]
    largest = np.abs((written if terms is None else terms) / unit).max(axis=-2, keepdims=True)
    return stored.shape == written.shape and bool((np.abs(stored - written) / unit <= _SAME * largest).all())


def check_observer(plant: Plant) -> None:
    """The observer is stable, and does to the hidden states what G says."""
    _summed_powers(plant.forgetting)
    K, G, size = plant.gain, plant.G, np.abs(plant.disturbance.extent).max(axis=0)
    spare = _ROUNDING * (state_scale(plant) + np.abs(G) @ size)
    require(np.abs(K @ G[: plant.measured] - G) @ size <= spare, "its G does not match its observer's gain")


def check_innovations(
    true: Plant, plant: Plant, P: Array, noise: Array, errors: Array | None, box: Region
) -> None:
    """Raise CertificateError unless the stored W holds what w, the noise and the errors over `box` cause."""
    m, n, W, own = plant.measured, len(true.A), plant.disturbance, true.disturbance
    G, unit, k = plant.G[:m], state_scale(plant)[:m], own.size
    effect = np.abs(G / unit[:, None]).max(axis=0)
    size = np.abs(W.extent).max(axis=0) + 1 / np.where(effect > 0, effect, np.inf)
    # The claims: each row of W, and then that the maps leave nothing of e on either side.
    rows = np.vstack([np.eye(W.size), -np.eye(W.size), W.H])
    limit = np.r_[W.upper, -W.lower, W.h, np.zeros(2 * m)]
    spare = _ROUNDING * np.r_[np.abs(rows) @ size, np.tile(unit + np.abs(G) @ size, 2)]
    names = [*W.names * 2, *["a general row"] * len(W.h), *plant.states.names[:m] * 2]

    def with_cause(used: Array, cause: str, to_w: Array, push: Support, noise: Array) -> Array:
        """What each claim has used of its limit, once this cause is added."""
        left = np.eye(m) - G @ to_w
        used = used + _worst(plant, np.vstack([rows @ to_w, left, -left]), push, noise, P[:, :m], spare / 10)
        holds = used <= limit + spare
        require(holds, f"its W is too small for {cause} (see {names[holds.argmin()]})")
        return used

    used, centre, half, to_w = np.zeros(len(limit)), np.zeros(k), np.zeros(k), np.eye(W.size, m)
    as_it_is = same(plant, np.c_[plant.G[:, :k], plant.c], P @ np.c_[true.G, true.c])
    if as_it_is and np.array_equal(P, np.eye(*P.shape)) and np.array_equal(W.H[:, :k], own.H):
        # ŵ starts with w itself. The noise widens those parts, or has the next ones.
        used[:k], used[W.size : W.size + k], used[2 * W.size : len(rows)] = own.upper, -own.lower, own.h
        to_w = to_w if np.array_equal(true.G[:m], np.eye(m)) else np.eye(W.size, m, -k)
    else:  # ŵ starts with e, and c holds the middle of w
        centre, half = middle(own), _half_widths(own)
    c, terms = P @ (true.c + true.G @ centre), P @ (np.abs(true.c) + np.abs(true.G) @ np.abs(centre))
    require(same(plant, plant.c[:, None], c[:, None], terms[:, None]), "its c is not the written model's")
    cause = "the written W and noise" if noise.any() else "the written W"
    used = with_cause(used, cause, to_w, lambda along: np.abs(along @ P @ true.G) @ half, noise)
    if errors is None:
        return

    def of_errors(along: Array) -> Array:
        parts = (np.split(along @ (P @ error), [n], axis=-1) for error in errors)
        return reduce(np.maximum, (_support(box, x) + _support(true.inputs, u) for x, u in parts))

    # The model's error goes to those parts of ŵ that have room left and stand in no general row.
    free, room = np.flatnonzero(~W.H.any(axis=0)), np.zeros(W.size)
    room[free] = (W.upper[free] - W.lower[free] - used[free] - used[W.size + free]).clip(min=0)
    to_w = room[:, None] * np.linalg.pinv(G * room / unit[:, None]) / unit
    with_cause(used, "the model's error within the hard limits and U", to_w, of_errors, 0 * noise)


def _worst(plant: Plant, rows: Array, push: Support, noise: Array, start: Array, small: Array) -> Array:
    """The most that each of `rows` · e can be at any step, for p in the set of `push` and a first δ of
    `start` · v. The sum ends once the bound on its tail is `small`.
    """
    m, K, identity = plant.measured, plant.gain, np.eye(len(plant.A))
    left = identity - K @ identity[:m]  # what a reading leaves of an error
    F = left @ plant.A

    def added(along: Array) -> Array:
        return push(along @ left) + np.abs(along @ K) @ noise

    rest = _summed_powers(F) @ (np.maximum(added(identity), added(-identity)) + np.abs(start) @ noise)
    powers = np.array(list(accumulate([F] * _BLOCK, np.matmul, initial=identity)))
    total, most, seen = push(rows @ identity[:m]) + np.abs(rows) @ noise, -np.inf, rows @ plant.A[:m]
    for _ in range(_MOST_BLOCKS):
        responses = seen @ powers
        sums = np.vstack([total, added(responses[:-1])]).cumsum(axis=0)
        most = np.maximum(most, (sums + np.abs(responses @ start) @ noise).max(axis=0))
        total, seen = sums[-1], responses[-1]
        if ((tail := np.abs(seen) @ rest) <= small).all():
            break
    return np.maximum(most, total + tail)


def _summed_powers(F: Array) -> Array:
    """A bound on each entry of Σ |F^k|. Each F^k is a product of some of F, F², F⁴, …"""
    total = np.eye(len(F))
    with np.errstate(all="ignore"):
        for _ in range(_SQUARINGS):
            total, F = total + total @ np.abs(F), F @ F
    require(not F.any() and np.isfinite(total).all(), "its observer is not stable")
    return total


def _half_widths(W: Region) -> Array:
    """How far W reaches from its middle along each axis. A solver proposes weights on its general rows.

    Any weights ≥ 0 give a bound. An extent that a solver found is trusted only to its own width.
    """
    ends, unit = np.array([W.lower, W.upper]) - middle(W), radius(W)
    ends = np.where(np.isfinite(ends), ends, np.outer([-2, 2], unit))
    unit = np.where(unit > 0, unit, ends[1] - ends[0])
    scale, axes = np.abs(W.H) @ unit, np.vstack([np.eye(W.size), -np.eye(W.size)])
    H, h = (part[scale > 0] / scale[scale > 0, None] for part in (W.H, (W.h - W.H @ middle(W))[:, None]))
    weights, bounds = np.zeros((len(axes), len(h))), (ends / np.where(unit > 0, unit, 1.0)).T
    for axis, row in zip(axes, weights, strict=True):
        if len(h) and (found := linprog(-axis, H * unit, h, bounds=bounds, options=_TIGHT)).success:
            row[:] = (-found.ineqlin.marginals).clip(min=0) * (np.abs(axis) @ unit)
    most = weights @ h[:, 0] + _support(Region.box(W.names, *ends), axes - weights @ H)
    return most.reshape(2, -1).max(axis=0)


def _support(region: Region, along: Array) -> Array:
    if not (len(region.h) and along.any()):
        ends = np.where(along > 0, region.upper, np.where(along < 0, region.lower, 0.0))
        return (along * ends).sum(axis=-1)
    points, rays = _corners(region)
    return np.where((along @ rays.T > 0).any(axis=-1), np.inf, (along @ points.T).max(axis=-1))


@lru_cache(maxsize=2)
def _corners(region: Region) -> tuple[Array, Array]:
    try:
        return FloatingPoint().region_generators(region)
    except CertificateError as error:
        raise TooCostlyError(str(error)) from None
