"""Scoring settings in closed loop, and counting the work that it takes."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from online import Controller
from online.design import Design
from online.plant import Array
from online.settings import Settings
from precompute.progress import Progress
from precompute.study.parallel import run_all
from precompute.study.scenario import resampled
from precompute.study.simulation import DivergedError, closed_loop
from precompute.study.tuning_work import work_of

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
        runs = iter(run_all(_trial, jobs, self.progress, task, self.cluster))
        scores = [Score(*map(np.array, zip(*(next(runs) for _ in seeds), strict=True))) for _ in candidates]
        self.work += sum(score.work.sum() for score in scores)
        return scores


def _trial(job: tuple[Design, int, int]) -> tuple[float, float, float, float, Array, bool, float]:
    """One row of a `Score`."""
    design, steps, seed = job
    F, f = design.plant.states.rows
    # A warning on each step that falls back would bury the result, whose cost includes those steps.
    silenced = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        run = closed_loop(Controller(design), resampled(design, steps, seed))
    except DivergedError:
        return (
            math.inf,
            1.0,
            math.inf,
            0.0,
            np.full(len(f), math.inf),
            False,
            work_of(design, np.zeros(steps)),
        )
    finally:
        logging.disable(silenced)
    alpha, times = design.settings.rates().alpha, np.flatnonzero(run.violated).tolist()
    if design.settings.bound == "robust":
        surplus = max((count - alpha * t for count, t in enumerate(times, 1)), default=0)
    else:
        surplus = len(times) - alpha * steps
    level = float(run.alpha_t[steps // _TRANSIENT :].clip(0, 1).mean())
    depth = (run.x[1:] @ F.T - f).max(axis=0, initial=0)
    return (
        run.cost / steps,
        run.final_rate,
        float(surplus),
        level,
        depth,
        run.guaranteed,
        work_of(design, run.alpha_t),
    )
