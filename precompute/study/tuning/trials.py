"""Scoring settings in closed loop, and counting the work that it takes."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from online import Controller
from online.design import Design
from online.plant import Array
from online.settings import Settings
from precompute.progress import Progress
from precompute.study.parallel import run_all
from precompute.study.scenario import resampled
from precompute.study.simulation import DivergedError, Run, closed_loop
from precompute.study.tuning.work import work_of

_TRANSIENT = 4  # α_t is taken to have settled after the first quarter of a run


class Score(NamedTuple):
    """The outcome of some settings. Each array has a row for each run."""

    cost: Array  # the mean stage cost; infinite if the state diverged
    final_rate: Array  # V_T
    surplus: Array  # violations beyond α t: the most at any t if robust, else at T
    level: Array  # where ᾱ_t settled
    depth: Array  # how far the state went past each row of X, at most
    guaranteed: Array
    work: Array

    def rank(self, credit: float) -> tuple[float, float]:
        """Lower is better: first the violations beyond the credit, and only then the cost."""
        return float(np.maximum(self.surplus - credit, 0).mean()), float(self.cost.mean())


@dataclass
class Trials:
    """Runs settings on resampled disturbances, and keeps count of the work."""

    design: Design
    progress: Progress
    cluster: str | None
    work: float = 0.0

    def score(self, candidates: Sequence[Settings], seeds: range, steps: int, task: str) -> list[Score]:
        """Every candidate meets the same disturbances."""
        jobs = [(replace(self.design, settings=each), steps, seed) for each in candidates for seed in seeds]
        runs = run_all(_trial, jobs, self.progress, task, self.cluster)
        scores = [_stacked(runs[first : first + len(seeds)]) for first in range(0, len(runs), len(seeds))]
        self.work += sum(score.work.sum() for score in scores)
        return scores


def _stacked(rows: list[dict[str, Any]]) -> Score:
    return Score(*(np.array([row[key] for row in rows]) for key in Score._fields))


def _trial(job: tuple[Design, int, int]) -> dict[str, Any]:
    """One row of a `Score`."""
    design, steps, seed = job
    F, f = design.plant.states.rows
    try:
        with _without_warnings():
            run = closed_loop(Controller(design), resampled(design, steps, seed))
    except DivergedError:
        lost = {"cost": math.inf, "final_rate": 1.0, "surplus": math.inf, "depth": np.full(len(f), math.inf)}
        return lost | {"level": 0.0, "guaranteed": False, "work": work_of(design, np.zeros(steps))}
    return {
        "cost": run.cost / steps,
        "final_rate": run.final_rate,
        "surplus": _surplus(design.settings, run),
        "level": run.alpha_t[steps // _TRANSIENT :].clip(0, 1).mean(),
        "depth": (run.x[1:] @ F.T - f).max(axis=0, initial=0),
        "guaranteed": run.guaranteed,
        "work": work_of(design, run.alpha_t),
    }


def _surplus(settings: Settings, run: Run) -> float:
    alpha, times = settings.rates().alpha, np.flatnonzero(run.violated).tolist()
    if settings.bound == "robust":
        return float(max((count - alpha * t for count, t in enumerate(times, 1)), default=0))
    return float(len(times) - alpha * len(run.u))


@contextmanager
def _without_warnings() -> Iterator[None]:
    """Warnings from settings that lose would bury the result. The score shows what their trouble cost."""
    logger = logging.getLogger("online")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
