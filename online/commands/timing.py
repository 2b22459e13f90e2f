"""How long the steps take on this machine: a closed loop on the design's own model."""

import logging
import time
from typing import Any

import numpy as np

from online.controller import Controller
from online.design import Design
from online.design.plant import Array
from online.design.scales import middle, state_scale
from online.solvers.nearest import nearest_point

_KINDS = {
    "ordinary": "random disturbances",
    "hostile": "disturbances at their limits",
    "recovering": "after a kick",
}
_STEPS = 300  # of each kind,
_SECONDS = 10.0  # unless they take longer than this
_SPELL = 20  # steps for which a corner of W is held, or a recovery followed
_COMFORTABLE = 0.5  # of the sample time: the rest is for the links, the disk and a busier day


def time_steps(design: Design) -> dict[str, Any]:
    """Seconds by the clock on the wall, since that is what a plant waits for."""
    logger = logging.getLogger("online")
    level, began = logger.level, time.perf_counter()
    logger.setLevel(logging.ERROR)  # the kicks are breaches on purpose
    try:
        loop = _Loop(Controller(design))
        result: dict[str, Any] = {"load": time.perf_counter() - began}
        for kind in _KINDS:
            loop.run(kind)
    finally:
        logger.setLevel(level)
    for kind, times in loop.times.items():
        median, worst = (float(np.median(times)), max(times)) if times else (None, None)
        result[kind] = {"steps": len(times), "median": median, "worst": worst}
    worst, sample_time = (
        max(max(times, default=0.0) for times in loop.times.values()),
        design.plant.sample_time,
    )
    return result | {"worst": worst, "share_of_sample_time": worst / sample_time if sample_time else None}


def describe_timing(timing: dict[str, Any], sample_time: float | None) -> str:
    lines = [f"{'Steps on this machine':<44}{'count':>6}{'median':>12}{'worst':>12}"]
    for kind, meaning in _KINDS.items():
        row = timing[kind]
        times = "".join(f"{_ms(row[key]):>12}" for key in ("median", "worst") if row["steps"])
        lines.append(f"{f'{kind} ({meaning})':<44}{row['steps']:>6}{times}")
    verdict = "The artifact has no sample time to compare it with."
    if (share := timing["share_of_sample_time"]) is not None:
        verdict = f"That is {100 * share:.3g}% of the sample time of {sample_time:g} s: "
        advice = 'Set gains = "fixed", or shorten the horizon.'
        verdict += (
            "it fits." if share <= _COMFORTABLE else f"{'tight' if share < 1 else 'TOO SLOW'}. {advice}"
        )
    return "\n".join(
        [
            *lines,
            "",
            f"Loading took {_ms(timing['load'])}, and the worst step {_ms(timing['worst'])}.",
            verdict,
        ]
    )


class _Loop:
    def __init__(self, controller: Controller) -> None:
        self._controller, self._plant = controller, controller.design.plant.as_read
        self._fresh, self._start = controller.save_state(), _start(controller.design)
        self._random, self._scale = np.random.default_rng(0), state_scale(self._plant)
        self.times: dict[str, list[float]] = {kind: [] for kind in _KINDS}

    def run(self, kind: str) -> None:
        """A step is filed as recovering by its status, wherever it occurs."""
        plant, random, deadline = self._plant, self._random, time.perf_counter() + _SECONDS
        D = np.where(np.isfinite(plant.known.extent), plant.known.extent, middle(plant.known))
        x, W = self._restart(), plant.disturbance.extent
        for i in range(_STEPS):
            if i % _SPELL == 0:
                corner, d = (np.choose(random.integers(2, size=box.shape[1]), box) for box in (W, D))
                if kind == "recovering":
                    x = self._restart(kick=2.0 ** (i // _SPELL % 4))
            if kind == "ordinary":
                d, corner = (random.uniform(box[0], box[1], box.shape[1]) for box in (D, W))
            began = time.perf_counter()
            step = self._controller.step(x[: plant.measured], d if len(d) else None)
            taken, recovering = time.perf_counter() - began, step.status == "recovering"
            if recovering or kind != "recovering":
                self.times["recovering" if recovering else kind].append(taken)
            if began > deadline:
                return
            x, held = plant.predict(x, step.u, d), kind == "ordinary" or i // _SPELL % 2
            x = x + plant.G @ (corner if held else self._outward(x, corner))
            if recovering and kind != "recovering":  # the corners of W's box may lie outside W
                x = self._restart()

    def _restart(self, kick: float = 0.0) -> Array:
        x, m = self._start.copy(), self._plant.measured
        x[:m] += kick * self._scale[:m] * self._random.choice([-1.0, 1.0], m)
        self._controller.restore_state(self._fresh)
        self._controller.start_from(x)
        return x

    def _outward(self, x: Array, otherwise: Array) -> Array:
        """The corner of W that pushes hardest against the nearest bound."""
        F, f = self._plant.states.rows
        if not len(f):
            return otherwise
        nearest = F[((F @ x - f) / (np.abs(F) @ self._scale)).argmax()]
        return np.choose(nearest @ self._plant.G > 0, self._plant.disturbance.extent)


def _start(design: Design) -> Array:
    """The state of the innermost set that is nearest to rest in the middle of the bounds."""
    plant = design.plant.as_read
    x = plant.at_rest(middle(plant.states)[: plant.measured], middle(plant.known))
    if design.sets is None:
        return x
    target, scale = design.sets.targets[0], state_scale(plant)
    rows = np.isfinite(target.h)
    move = nearest_point(np.hstack([target.H * scale, target.J])[rows], (target.h - target.H @ x)[rows])
    return x if move is None else x + scale * move[: len(x)]


def _ms(seconds: float) -> str:
    return f"{1000 * seconds:.{3 if seconds < 0.01 else 1}f} ms"
