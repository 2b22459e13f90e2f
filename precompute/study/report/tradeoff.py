"""Cost against α: the same disturbances, met by the same design at each α."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from online import Controller
from online.design import Design
from online.errors import InputError
from precompute.progress import Progress
from precompute.study.parallel import run_all
from precompute.study.scenario import Scenario
from precompute.study.simulation import DivergedError, Run, closed_loop

ALPHAS = (0.0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4)


@dataclass(frozen=True, eq=False)
class Point:
    """The runs at one α, one for each scenario. There are none if the state diverged in any."""

    alpha: float
    runs: tuple[Run, ...]

    @property
    def costs(self) -> list[float]:
        """The mean stage cost of each run."""
        return [run.cost / len(run.u) for run in self.runs]

    @property
    def cost(self) -> float:
        return float(np.mean(self.costs))

    @property
    def final_rate(self) -> float:
        return float(np.mean([run.final_rate for run in self.runs]))

    @property
    def max_rate(self) -> float:
        return max(run.max_rate for run in self.runs)

    @property
    def guaranteed(self) -> bool:
        return all(run.guaranteed for run in self.runs)


def cost_against_alpha(
    design: Design, scenarios: Sequence[Scenario], progress: Progress, cluster: str | None = None
) -> list[Point]:
    """A point for the design's own α, and for each of `ALPHAS` that its other settings allow."""
    designs = []
    for alpha in sorted({*ALPHAS, design.settings.alpha}):
        with contextlib.suppress(
            InputError
        ):  # the asymptotic bound starts α_t at α, which may pass alpha_max
            designs.append(replace(design, settings=design.settings.override(alpha=alpha)))
    jobs = [(variant, scenario) for variant in designs for scenario in scenarios]
    results = iter(run_all(_trial, jobs, progress, "Cost against α", cluster))
    points = []
    for variant in designs:
        runs = tuple(run for _ in scenarios if (run := next(results)) is not None)
        points.append(Point(variant.settings.alpha, runs if len(runs) == len(scenarios) else ()))
    return points


def _trial(job: tuple[Design, Scenario]) -> Run | None:
    design, scenario = job
    try:
        return closed_loop(Controller(design), scenario)
    except DivergedError:
        return None
