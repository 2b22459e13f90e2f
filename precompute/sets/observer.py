"""From a plant with hidden states or a noisy sensor to its innovation form, which is known exactly.

Write the state as (y, z), with y the reading. The controller keeps an estimate ẑ, and adds L e to its
prediction, where the innovation e is the reading less its own prediction. Then (y, ẑ) follows the same
A, B, E and c under the disturbance (e, L e), and Theorem 1 applies to it unchanged. With F = A_zz − L A_yz,

    (z − ẑ)⁺ = F (z − ẑ) + (G_z − L G_y) w,        e = A_yz (z − ẑ) + G_y w,

so summing the responses of F bounds e. Any L with a stable F is sound; a good one leaves large sets.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgWarning, solve_discrete_are

from online.design.limits import MAX_STATES
from online.design.plant import Array, Plant, Region
from online.design.scales import input_scale, middle, radius, state_scale
from precompute.feedback import regulator
from precompute.sets.regions import joined, with_memory

_MATCH = 1e-12  # of a row of G: hidden rows this near to L G_y differ from it by rounding,
_HARMLESS = 1e-11  # if over all of W that moves no hidden state by more than this share of its range
_DISTRUST = (1e-8, 1e-2, 1e-1, 1.0, 1e1, 1e2, 1e3)  # added to the variance of a reading, in turn
_UNREST = (1e-8, 1e-2)  # and to that of each hidden state, so that the estimate of every mode converges
_FORGOTTEN = 1e-9  # a response is summed until F^k is this small, and the rest is bounded
_DOUBLINGS = 15  # of the number of terms, before an observer counts as too slow
_ROUNDING = 1e-9  # added to the bound, as a share of it
_INPUT_WEIGHTS = np.logspace(-3, 4, 8)
_STRAIN_DOUBLINGS = 9
_PER_STATE = 0.02  # the strain that one more state is worth: smaller plants have cheaper sets


def as_innovation_form(plant: Plant) -> Plant | None:
    """The plant with its observer, if the error in y tells all that w does to the hidden states."""
    m = plant.measured
    if not plant.G[m:].any():
        found = plant
    else:
        L = np.linalg.lstsq(plant.G[:m].T, plant.G[m:].T)[0].T.astype(float)
        missed, size = np.abs(L @ plant.G[:m] - plant.G[m:]), np.abs(plant.disturbance.extent).max(axis=0)
        if (missed > _MATCH * np.abs(plant.G[m:]).max(axis=1)[:, None]).any():
            return None
        # A column of G may be tiny only because its w is in small units.
        if np.isfinite(size).all() and (missed @ size > _HARMLESS * state_scale(plant)[m:]).any():
            return None
        found = replace(plant, observer=L)
    return found if np.abs(np.linalg.eigvals(found.forgetting)).max(initial=0) < 1 else None


def innovation_forms(plant: Plant) -> list[Plant]:
    """Sound innovation forms of a true plant with a bounded W, for a range of observers."""
    noisy = plant.noise is not None
    true = _with_reading(plant) if noisy else plant
    forms = [_noise_in_W(plant)] if noisy and plant.measured == len(plant.A) else []
    if len(true.A) <= MAX_STATES:
        start = np.zeros((len(true.A) - true.measured, 0))
        if plant.noise is not None:  # the first estimate rests on one reading
            start = np.eye(len(plant.A), plant.measured) * plant.noise
        forms += filter(None, (observed_form(true, L, start) for L in _gains(true)))
    return forms


def least_strained(forms: Sequence[Plant]) -> Plant:
    """The form that is likeliest to have large sets."""
    m = forms[0].measured
    unit = np.min([state_scale(form)[:m] for form in forms], axis=0)
    return min(forms, key=lambda form: _strain(form, unit) * (1 + _PER_STATE * len(form.A)))


def _with_reading(plant: Plant) -> Plant:
    """The reading as a state in front of the true ones, and its noise as a further disturbance."""
    m, n, W = plant.measured, len(plant.A), plant.disturbance
    assert plant.noise is not None
    stacked = np.vstack([np.eye(m, n), np.eye(n)])
    names = W.names + plant.states.names[:m]
    return replace(
        plant,
        A=np.hstack([np.zeros((m + n, m)), stacked @ plant.A]),
        B=stacked @ plant.B,
        E=stacked @ plant.E,
        G=np.hstack([stacked @ plant.G, np.eye(m + n, m)]),
        c=stacked @ plant.c,
        states=with_memory(plant.states, m + n),
        hard=with_memory(plant.hard, m + n),
        disturbance=Region.box(names, *np.hstack([W.extent, [-plant.noise, plant.noise]])),
    )


def _noise_in_W(plant: Plant) -> Plant:
    """No observer, for a plant whose every state is read: y⁺ = A y + … + G w + v⁺ − A v."""
    assert plant.noise is not None
    W, n = plant.disturbance, len(plant.A)
    reach = (plant.noise + np.abs(plant.A) @ plant.noise) * (1 + _ROUNDING)
    if np.array_equal(plant.G, np.eye(n)):
        return replace(plant, disturbance=W.drawn_in(-reach))
    both = joined(W, Region.box(_error_names(plant), -reach, reach))
    return replace(plant, G=np.hstack([plant.G, np.eye(n)]), disturbance=both)


def _error_names(plant: Plant) -> tuple[str, ...]:
    return tuple(f"error in {name}" for name in plant.states.names[: plant.measured])


def _gains(plant: Plant) -> Iterator[Array]:
    """Kalman gains, from trusting each reading as W says to nearly ignoring it."""
    m, unit = plant.measured, state_scale(plant)
    A, G = plant.A * unit / unit[:, None], plant.G * radius(plant.disturbance) / unit[:, None]
    G = G / (np.abs(G).max() or 1.0)
    A_yz, A_zz = A[:m, m:], A[m:, m:]
    for distrust in _DISTRUST:
        for unrest in _UNREST:
            Q, R = G[m:] @ G[m:].T + unrest * np.eye(len(A_zz)), G[:m] @ G[:m].T + distrust * np.eye(m)
            S = G[m:] @ G[:m].T
            try:
                with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
                    P = solve_discrete_are(A_zz.T, A_yz.T, Q, R, s=S)
                L = np.linalg.solve(A_yz @ P @ A_yz.T + R, (A_zz @ P @ A_yz.T + S).T).T
            except ValueError:  # LinAlgError is one
                continue
            yield L * unit[m:, None] / unit[:m]


def observed_form(plant: Plant, L: Array, start: Array) -> Plant | None:
    """The innovation form under L, with a first error of the estimate within the columns of `start`."""
    m, W = plant.measured, plant.disturbance
    G, unit = plant.G * radius(W), state_scale(plant)[m:]
    form = replace(plant, observer=L, G=np.vstack([np.eye(m), L]), c=plant.c + plant.G @ middle(W))
    F, seen = form.forgetting * unit / unit[:, None], plant.A[:m, m:] * unit
    pushes = np.hstack([G[m:] - L @ G[:m], start]) / unit[:, None]
    if np.abs(np.linalg.eigvals(F)).max() >= 1:
        return None
    responses, power = _responses(F, pushes, _DOUBLINGS)
    if (left := np.abs(power).sum(axis=1).max()) > _FORGOTTEN:
        return None
    of_w, of_start = (part.sum(axis=2) for part in np.split(np.abs(seen @ responses), [G.shape[1]], axis=2))
    tail = np.abs(seen).sum(axis=1) * np.abs(responses).sum(axis=(0, 2)).max() * left / (1 - left)
    worst = np.maximum((of_w.cumsum(axis=0) - of_w + of_start).max(axis=0), of_w.sum(axis=0))
    reach = (np.abs(G[:m]).sum(axis=1) + worst + tail) * (1 + _ROUNDING)
    return replace(form, disturbance=Region.box(_error_names(plant), -reach, reach))


def _responses(A: Array, G: Array, doublings: int) -> tuple[Array, Array]:
    """G, A G, …, A^(k−1) G, and A^k, for the first power of two k at which that is negligible."""
    responses, power = G[None], A
    for _ in range(doublings):
        if np.abs(power).sum(axis=1).max() <= _FORGOTTEN:
            break
        responses, power = np.concatenate([responses, power @ responses]), power @ power
    return responses, power


def _strain(plant: Plant, measured_unit: Array) -> float:
    """The shares of X and of U that the disturbance takes up under the best of some regulators, added."""
    m, unit, u_unit = plant.measured, state_scale(plant), input_scale(plant)
    unit[:m] = measured_unit
    A, B = plant.A * unit / unit[:, None], plant.B * u_unit / unit[:, None]
    G, E = (M * radius(s) / unit[:, None] for M, s in [(plant.G, plant.disturbance), (plant.E, plant.known)])
    bounded = np.isfinite(plant.states.extent[:, :m]).any(axis=0) | plant.states.H[:, :m].any(axis=0)
    rows = np.eye(m, len(A))[bounded if bounded.any() else ~bounded]
    levers = np.hstack([B, (A - np.eye(len(A)))[:, ~rows.any(axis=0)]])
    for_known = np.abs(np.linalg.lstsq(levers, E)[0][: len(u_unit)]).sum(axis=1)
    left = np.where(radius(plant.inputs) > 0, np.maximum(1 - for_known, 0.1), np.inf)
    strains = [np.inf]
    for weight in _INPUT_WEIGHTS:
        if (K := regulator(A, B, rows.T @ rows + 1e-6 * np.eye(len(A)), weight)) is not None:
            moves = np.abs(np.vstack([rows, K]) @ _responses(A + B @ K, G, _STRAIN_DOUBLINGS)[0]).sum((0, 2))
            strains.append(moves[: len(rows)].max() + (moves[len(rows) :] / left).max())
    return min(strains)
