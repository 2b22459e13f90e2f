"""Choosing the steps over which a plan's moves are stretched.

A dozen moves of one step each cannot brake for a hundred steps, or warm a building up after a weekend.
Stretched moves can, but they take more rows. So each span is tried on a few rays, without disturbances
and at a sample of the steps ahead, and the shortest that reaches about as far as any is taken.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.linalg import matrix_power

from online.design.plant import Array
from online.solvers.nearest import nearest_point
from precompute.sets.implicit.law import Law
from precompute.sets.implicit.model import Model

_STEPS_A_MOVE = (4, 8, 16, 32, 64)  # on average, in the spans that are tried
_AFFORDABLE = 150_000  # outputs × span × variables: about a third of the entries that a step then works on
_PATIENCE = 100  # times the longest span: braking that takes longer gains nothing from it
_NEAR_ENOUGH = 0.95  # of the best reach along each ray
_SAMPLES = 36  # of the steps past the first few, spaced as the moves are: wider and wider
_FAR = 1e3  # natural units: a ray's reach is found as the start that is nearest to a point this far out
_PLAN_WEIGHT = 0.1  # on the plan's size in that distance, where it only settles ties


def useful_spans(law: Law, spread: Array) -> list[int]:
    """The best span for a law with this long-run spread, then the shorter. None, if one step a move does."""
    model = law.model
    spare = model.limits - model.sides(law.rest) - spread
    spans = [steps * law.length for steps in _STEPS_A_MOVE]
    spans = [0, *(span for span in spans if span * law.C.size <= _AFFORDABLE)]
    rays = [*_braking_rays(law, spare, spans[-1]), *_setback_rays(law)] if spans[-1] else []
    if not rays:
        return []
    reach = np.array([_reach(replace(law, span=span), spare, rays) for span in spans])
    best = np.argmax((reach / reach.max(axis=0)).min(axis=1).clip(max=_NEAR_ENOUGH))
    return spans[best:0:-1]


def _braking_rays(law: Law, spare: Array, longest: int) -> Iterator[tuple[Array, int]]:
    """Both ways along each state, if a held input takes some state to its limit only after the plan's end."""
    model, n = law.model, len(law.model.A)
    push = model.B * np.minimum(spare[:, model.state_outputs :][:, : model.B.shape[1]].min(axis=0), 1.0)
    limits = spare[:, : model.state_outputs].min(axis=0)[:, None]
    x, crossing = np.zeros_like(push), np.zeros((len(limits), push.shape[1]))
    step, stride, leap = 0, 1, model.A
    while step < _PATIENCE * longest:
        if step >= 4 * law.length * stride:
            stride, leap, push = 2 * stride, _clipped(leap @ leap), _clipped(leap @ push + push)
        step, x = step + stride, _clipped(leap @ x + push)
        crossing[(crossing == 0) & (np.abs(model.C[: len(limits), :n] @ x) > limits)] = step
    if crossing.max(initial=0) > 2 * law.length:
        for axis in np.eye(model.measured, n):
            yield from [(axis, 0), (-axis, 0)]


def _clipped(values: Array) -> Array:
    return np.clip(values, -(_FAR**2), _FAR**2)


def _setback_rays(law: Law) -> Iterator[tuple[Array, int]]:
    """Towards the equilibrium at each side's setback, with a few numbers of steps to come back in."""
    model, n = law.model, len(law.model.A)
    equilibria = model.equilibria()[:n]
    for sign, eased in zip((1, -1), (model.setback_limits > model.limits)[:, :n], strict=True):
        if eased.any():
            ray = equilibria @ np.linalg.lstsq(equilibria[eased], np.full(eased.sum(), sign))[0]
            yield from ((ray, plans * law.length) for plans in (2, 4, 8))


def _reach(law: Law, spare: Array, rays: list[tuple[Array, int]]) -> list[float]:
    """For each ray and its number of steps of setback, how far from rest a plan can start."""
    n = len(law.model.A)
    later = np.geomspace(law.length, law.length + law.settling_steps, _SAMPLES).astype(int)
    steps = np.union1d(np.arange(law.length + 2), later)
    ahead = np.array([law.C @ matrix_power(law.Phi, step) for step in steps])
    rows = np.stack([ahead, -ahead], axis=1)
    found = []
    for ray, eased in rays:
        bounds = spare + np.where((steps < eased)[:, None, None], _ease(law.model), 0.0)
        kept = rows[np.isfinite(bounds)]
        along, on_plan = kept[:, :n] @ ray, kept[:, n:] / _PLAN_WEIGHT
        back = nearest_point(np.column_stack([along, on_plan]), bounds[np.isfinite(bounds)] - _FAR * along)
        found.append(max(0.0 if back is None else _FAR + back[0], 1 / _FAR))
    return found


def _ease(model: Model) -> Array:
    return model.setback_limits - np.where(np.isfinite(model.limits), model.limits, 0.0)
