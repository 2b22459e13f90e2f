"""Choosing the fallback law. Any law gives valid sets or none; a good one gives large sets.

A law's margin at a limit is the distance from `rest` to the limit, less the long-run spread of that
output, in natural units. Sets exist if every margin is positive. K comes from a scan of regulators.
For a given K the margins are concave in F and `rest`, so a descent finds the best of those.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from online.plant import Array
from precompute.feedback import regulator
from precompute.sets.implicit.law import Law
from precompute.sets.implicit.model import Model

_INPUT_WEIGHTS = np.logspace(-5, 4, 19)
_DESIGN_STEPS = 200  # of a transient, followed one by one while the law is chosen
_GOOD_ENOUGH = 0.7  # of the best regulator's reach: the free moves make up the rest
_SHARPNESS = (8.0, 32.0, 128.0, 512.0)  # of the smoothed least margin, raised only while it is in doubt
_PULL = 1e-5  # towards zero, on whatever no limit cares about
_ITERATIONS = 150  # of each descent

Margins = Callable[[Array, float], tuple[Array, Callable[[Array], Array]]]
"""From parameters and a smoothing width to the margins, and to the gradient of a weighted sum of them."""


def regulators(model: Model) -> list[Law]:
    """Laws with no free moves, the most promising first. There are none unless the plant is stabilisable."""
    laws = [_centred_law(model, K) for K in _stabilising_gains(model)]
    if not laws:
        return []
    reach = np.array([_reach(law, margins) for law, margins in laws])
    least = np.array([margins.min() for _, margins in laws])
    steps = np.array([law.settling_steps for law, _ in laws])
    brisk = steps <= max(_DESIGN_STEPS * 2, 2 * steps.min())
    best = reach[brisk].max()
    good = brisk & (reach >= _GOOD_ENOUGH * best if best > 0 else least == least[brisk].max())
    order = [np.flatnonzero(good)[steps[good].argmin()], least.argmax()]
    return [laws[i][0] for i in dict.fromkeys(order)]


def _stabilising_gains(model: Model) -> Iterator[Array]:
    n, m = model.B.shape
    if np.abs(np.linalg.eigvals(model.A)).max() < 1:
        yield np.zeros((m, n))
    rows = model.C[: model.state_outputs, :n]
    rows = rows[np.isfinite(model.limits[:, : model.state_outputs]).any(axis=0)]
    Q = rows.T @ rows + 1e-2 * np.eye(n)
    for weight in _INPUT_WEIGHTS if model.B.any() else ():
        if (K := regulator(model.A, model.B, Q, weight)) is not None:
            yield K


def _centred_law(model: Model, K: Array) -> tuple[Law, Array]:
    law = Law(model, K, np.zeros((1, len(K), model.Gamma.shape[1])), np.zeros(model.C.shape[1]))
    spread = np.abs(law.transients(_DESIGN_STEPS) @ model.Gamma).sum(axis=(0, 2))
    return centred(law, spread)


def _reach(law: Law, margins: Array) -> float:
    """The radius of the ball of states that K alone brings to rest within the margins."""
    peak = np.linalg.norm(law.transients(_DESIGN_STEPS)[:-1], axis=2).max(axis=0)
    return float(1 / max((peak / margins).max(), 1.0)) if margins.min() > 0 else 0.0


def centred(law: Law, spread: Array) -> tuple[Law, Array]:
    """The law with the point of rest that leaves the best margins for this spread, and those margins."""
    model = law.model
    equilibria = model.equilibria()
    outputs = model.C @ equilibria

    def margins(position: Array, _: float) -> tuple[Array, Callable[[Array], Array]]:
        y = outputs @ position
        return model.limits - spread - [y, -y], lambda weights: (weights[1] - weights[0]) @ outputs

    position = _widen(margins, equilibria.T @ law.rest)
    return replace(law, rest=equilibria @ position), margins(position, 0.0)[0]


def with_moves(law: Law, length: int) -> Law:
    """The law with `length` free moves and the F that leaves the best margins, taking W and D as boxes."""
    model = law.model
    n, m = model.B.shape
    law = replace(law, F=np.zeros((length + 1, m, model.Gamma.shape[1])))
    transients = law.transients(_DESIGN_STEPS)
    steps, p = len(transients) + 1, len(model.C)
    # The responses D, C Γ, C Φ Γ, …, stacked, are `free` + `forced` F.
    later = np.vstack(list(transients))
    free = np.vstack([law.D, later[:, :n] @ model.Gamma])
    forced = np.block([[model.C[:, n:], np.zeros((p, m * length))], [later[:, :n] @ model.B, later[:, n:]]])
    # The descent is quick in coordinates in which the columns of `forced` are orthonormal. As the
    # change is triangular, the first block of them is still zero exactly where F_0 is.
    unmix = np.linalg.inv(np.linalg.cholesky((forced.T @ forced)[::-1, ::-1], upper=True)[::-1, ::-1])
    forced = forced @ unmix
    size = np.linalg.norm(free, axis=0)
    allowed = np.tile(size, (m * (length + 1), 1))
    allowed[:m, model.n_d :] = 0.0
    allowed /= max(np.linalg.norm(size), 1e-9)
    equilibria = model.equilibria()
    outputs, split = model.C @ equilibria, equilibria.shape[1]

    def moves(parameters: Array) -> Array:
        return parameters[split:].reshape(allowed.shape) * allowed

    def margins(parameters: Array, width: float) -> tuple[Array, Callable[[Array], Array]]:
        responses = (free + forced @ moves(parameters)).reshape(steps, p, -1)
        rounding = width * size + np.finfo(float).tiny ** 0.25
        magnitude = np.sqrt(responses**2 + rounding**2)
        spread = magnitude.sum(axis=(0, 2)) - steps * rounding.sum()
        y = outputs @ parameters[:split]

        def gradient(weights: Array) -> Array:
            pull = responses / magnitude * weights.sum(axis=0)[:, None]
            of_moves = -forced.T @ pull.reshape(free.shape) * allowed
            return np.concatenate([(weights[1] - weights[0]) @ outputs, of_moves.ravel()])

        return model.limits - spread - [y, -y], gradient

    best = _widen(margins, np.concatenate([equilibria.T @ law.rest, np.zeros(allowed.size)]))
    F = (unmix @ moves(best)).reshape(law.F.shape)
    F[0, :, model.n_d :] = 0.0
    return replace(law, F=F, rest=equilibria @ best[:split])


def _widen(margins: Margins, parameters: Array) -> Array:
    """Raise the least margin, smoothed as −log Σ exp(−β · margin) / β so that the others count too."""

    def cost(parameters: Array, sharpness: float) -> tuple[float, Array]:
        values, gradient = margins(parameters, 0.02 / sharpness)
        least = min(values.min(), 1.0)
        weights = np.exp(sharpness * (least - values))
        total = weights.sum() + np.exp(sharpness * (least - 1.0))  # a margin past 1 gains little
        value = np.log(total) / sharpness - least + _PULL * parameters @ parameters / sharpness
        return value, 2 * _PULL * parameters / sharpness - gradient(weights / total)

    for sharpness in _SHARPNESS if parameters.size else ():
        options = {"maxiter": _ITERATIONS, "ftol": 1e-7}
        parameters = minimize(cost, parameters, (sharpness,), "L-BFGS-B", jac=True, options=options).x
        values = margins(parameters, 0.0)[0]
        if not -np.log(values.size) < sharpness * values.min() < 1:
            break
    return parameters
