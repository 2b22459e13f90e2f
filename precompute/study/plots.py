"""The picture of a closed-loop run."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from online.design import Design
from online.design.plant import Array
from online.design.scales import input_scale, state_scale
from online.policy.situation import usual_outlook
from precompute.study.plot_style import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    INK,
    RED,
    WIDTH,
    label,
    legend,
    styled,
    thinned,
)
from precompute.study.scenario import Scenario
from precompute.study.simulation import Run, in_force, judged

MOST_STATES, MOST_INPUTS, MOST_KNOWN = 4, 2, 2  # panels; more would not fit a page
_IN_VIEW = 5  # a bound further from a signal than this many times its range would flatten it
_LEAST_SPAN = 0.02  # of a signal's scale, so that one at rest is not drawn as its rounding errors
_MOST_MARKS = 1500  # beyond this they only cover each other


@styled()
def run_figure(design: Design, scenario: Scenario, run: Run) -> Figure:
    """States with their bounds and violations, inputs, known signals, and V_t against α.

    Of many states, those nearest to their bounds are drawn; of many inputs, those that move most.
    """
    plant, m = judged(design.plant, run.counted is not None), design.plant.measured
    x = run.x[:, :m]
    lower = in_force(scenario.lower, plant.states.lower[:m], len(x))
    upper = in_force(scenario.upper, plant.states.upper[:m], len(x))
    beyond = np.maximum(lower - x, x - upper) + (0 if plant.noise is None else plant.noise)
    # A general row belongs to no one state, so it is marked on each that it involves.
    by_row = (run.x @ plant.states.H.T > plant.as_read.states.h) @ (plant.states.H[:, :m] != 0)
    marked = ((beyond > 0) | by_row) & run.violated[:, None]
    nearness = np.maximum(
        beyond.max(axis=0) / state_scale(plant)[:m], np.where(by_row.any(axis=0), 0, -np.inf)
    )
    states = largest(nearness, MOST_STATES)
    inputs = largest(run.u.std(axis=0) / input_scale(plant), MOST_INPUTS)
    known = range(min(plant.known.size, MOST_KNOWN))

    heights = [1.6] * len(states) + [1.1] * (len(inputs) + len(known)) + [1.3]
    figure = Figure(figsize=(WIDTH, sum(heights) + 0.7))
    panels = iter(figure.subplots(len(heights), sharex=True, height_ratios=heights))
    for i, axes in zip(states, panels, strict=False):
        _signal(axes, plant.states.names[i], x[:, i], BLUE)
        if scenario.reference is not None:
            axes.plot(*thinned(in_force(scenario.reference, x[0], len(x))[:, i]), ":", color=INK)
        _band(axes, lower[:, i], upper[:, i], state_scale(plant)[i])
        for key in ("preferred_lower", "preferred_upper"):
            wished = in_force(getattr(scenario, key), getattr(usual_outlook(design), key)[0], len(x))[:, i]
            if np.isfinite(wished).any():
                axes.plot(
                    *thinned(np.where(np.isinf(wished), np.nan, wished)), "--", color=GREEN, linewidth=0.7
                )
        times = np.flatnonzero(marked[:, i])
        times = times[:: len(times) // _MOST_MARKS + 1]
        axes.plot(times, x[times, i], "o", color=RED, markersize=2.8)
    for i, axes in zip(inputs, panels, strict=False):
        _signal(axes, plant.inputs.names[i], np.append(run.u[:, i], run.u[-1, i]), AMBER, "steps-post")
        limits = np.full(len(x), plant.inputs.lower[i]), np.full(len(x), plant.inputs.upper[i])
        _band(axes, *limits, input_scale(plant)[i])
    for i, axes in zip(known, panels, strict=False):
        _signal(axes, plant.known.names[i], scenario.known[:, i], GREY)
    _rate(next(panels), design.settings.alpha, run)

    entries: dict[str, Artist] = {
        "within bounds": Patch(facecolor=GREEN, alpha=0.2),
        "violation": Line2D([], [], marker="o", color=RED, linestyle="", markersize=4),
        f"α = {design.settings.alpha:g}": Line2D([], [], color=RED, linestyle="--"),
    }
    if scenario.reference is not None:
        entries["reference"] = Line2D([], [], color=INK, linestyle=":")
    legend(figure, entries)
    figure.align_ylabels()
    return figure


def largest(scores: Array, count: int) -> list[int]:
    """The positions of the `count` largest scores, in their own order."""
    return sorted(np.argsort(-scores, kind="stable")[:count].tolist())


def _signal(axes: Axes, name: str, values: Array, colour: str, drawstyle: str = "default") -> None:
    axes.plot(*thinned(values), color=colour, drawstyle=drawstyle, linewidth=0.8)
    axes.set_ylabel(label(name))


def _band(axes: Axes, lower: Array, upper: Array, scale: float) -> None:
    """Shade what the bounds allow. One that is far from the signal stays out of view."""
    bottom, top = axes.get_ylim()
    widening = max(_LEAST_SPAN * scale - (top - bottom), 0) / 2
    bottom, top = bottom - widening, top + widening
    bounds = np.concatenate([lower, upper])
    near = bounds[np.abs(bounds - (top + bottom) / 2) < _IN_VIEW * (top - bottom)]
    margin = 0.05 * np.ptp(np.append(near, [bottom, top]))
    bottom, top = (near - margin).min(initial=bottom), (near + margin).max(initial=top)
    sides = np.clip([lower, upper], bottom - margin, top + margin)
    changes = np.union1d(np.flatnonzero(np.diff(sides).any(axis=0)) + 1, [0, len(lower) - 1])
    changes = np.append(changes[:-1][:: len(changes) // (2 * _MOST_MARKS) + 1], changes[-1])
    # A bound holds at its own sample, so it changes half a step before.
    edges = np.append(changes - 0.5, changes[-1] + 0.5)
    low, high = sides[:, np.append(changes, changes[-1])]
    if np.isfinite(bounds).any():
        axes.fill_between(edges, low, high, step="post", color=GREEN, alpha=0.11, linewidth=0)
        axes.step(edges, np.transpose([low, high]), where="post", color=GREEN, linewidth=0.7)
    axes.set_ylim(bottom, top)


def _rate(axes: Axes, alpha: float, run: Run) -> None:
    _signal(axes, "violation rate", run.violation_rate, INK)
    axes.axhline(alpha, color=RED, linestyle="--")
    # The first few steps of an asymptotic run can reach 1, which would flatten the rest.
    top = 1.2 * max(alpha, run.violation_rate[len(run.u) // 50 :].max()) or 0.1
    axes.set(xlabel="step", xlim=(0, len(run.u)), ylim=(-0.04 * top, top))
