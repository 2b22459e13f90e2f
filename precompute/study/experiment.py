"""`precompute.simulate`: from what the user asks for to a scenario, a run and its baselines."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from online import Controller, WeeklySchedule
from online.arguments import read_vector
from online.design import Design
from online.design.plant import Array
from online.errors import InputError
from online.storage.artifact import load
from online.storage.files import PathLike
from precompute.logs import LogOptions
from precompute.progress import Progress, silent
from precompute.study.baselines import baseline_figures, beyond_the_log, on_new_ground
from precompute.study.outcome import summary, verdict
from precompute.study.replay import replayed, started_inside
from precompute.study.scenario import DEFAULT_STEPS, Scenario, given_rows, resampled, windows
from precompute.study.schedule import schedule_from, scheduled
from precompute.study.simulation import Run, closed_loop, in_force, unguarded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)

ON_THE_MODEL = (
    "A replay runs on the model, so it cannot show that the model is wrong: it takes the plant to answer "
    "other inputs as the model says."
)


@dataclass(frozen=True, eq=False)
class Simulation:
    """A closed loop of T steps. Row t of an array is for time t; states are the measured ones only."""

    x: Array  # (T + 1, measured)
    u: Array  # (T, n_u)
    known: Array  # (T, n_d)
    lower: Array  # (T + 1, measured): the bounds in force
    upper: Array
    violated: NDArray[np.bool_]  # (T + 1,)
    violation_rate: Array  # (T + 1,)
    figures: dict[str, Any]  # as `dadmpc simulate --json` prints them
    verdict: list[str]  # plain statements on the bound and on the conditions of the guarantee
    parts: tuple[Design, Scenario, Run]  # not public

    def plot(self) -> "Figure":
        """The picture that `dadmpc simulate --plot` draws."""
        from precompute.study.plots import run_figure

        return run_figure(*self.parts)

    def __repr__(self) -> str:
        figures = self.figures
        return (
            f"<Simulation of {figures['steps']} steps: cost {figures['cost']:.6g}, V_T {figures['V_T']:.4f}>"
        )


def simulate(
    design: Design | PathLike,
    *,
    steps: int | None = None,
    seed: int = 0,
    start: ArrayLike | None = None,
    disturbances: ArrayLike | None = None,
    known: ArrayLike | None = None,
    forecast: str | ArrayLike = "present",
    schedule: PathLike | WeeklySchedule | Mapping[str, ArrayLike] | None = None,
    start_time: datetime | None = None,
    replay: PathLike | Sequence[PathLike] | None = None,
    rows: tuple[int, int] | None = None,
    log_options: LogOptions | Mapping[str, Any] | None = None,
    baselines: bool | None = None,
    guarded: bool = True,
    progress: Progress = silent,
    **controller: Any,
) -> Simulation:
    """Run the controller of a design, or of an artifact, against its own model.

    `disturbances` (w) and `known` have a row a step. What is not given is drawn with `seed`, or taken
    from the log `replay`. `forecast` is "present", "perfect", or for each step the rows of known signals
    that the controller is told. `schedule` is a file, a weekly schedule that starts at `start_time`, or a
    dict of rows by the keywords of a step, such as price, which repeat. `baselines` are on for a replay.

    Other keywords go to `Controller`: a policy, an estimator, or settings such as alpha. With
    `guarded=False` no set and no backup overrules the policy, and nothing is guaranteed.
    """
    design = load(design) if isinstance(design, str | os.PathLike) else design
    running = Controller(design, **controller)
    design = running.design
    if not guarded:
        parts = {key: controller.get(key) for key in ("policy", "estimator")}
        design, running = replace(design, sets=None), unguarded(design, **parts)
    options = log_options if isinstance(log_options, LogOptions) else LogOptions(**log_options or {})
    if steps is not None and not (isinstance(steps, Integral) and steps > 0):
        raise InputError(f"steps is {steps!r}. Give a positive whole number.")

    log = None
    if replay is None:
        if rows is not None:
            raise InputError("rows chooses rows of a log. Name the log with replay.")
        scenario, future = _drawn_or_given(design, steps, seed, disturbances, known)
    else:
        if disturbances is not None or known is not None:
            raise InputError("A replay takes the disturbances and known signals from its log. Give neither.")
        progress("Reading the log", 0, None)
        log = replayed(design, replay, rows=rows, steps=steps, options=options)
        scenario, future = log.scenario, None
        # The others point into the log, and not into a schedule's table.
        options = LogOptions(
            encoding=options.encoding, decimal=options.decimal, date_order=options.date_order
        )
    scenario = scheduled(design, scenario, schedule_from(design, schedule, start_time, options))
    scenario = _with_forecast(design, scenario, forecast, scenario.known if future is None else future)
    if start is not None:
        names = design.plant.states.names[: design.plant.measured]
        first = read_vector("start", start, names)
        scenario = replace(scenario, start=design.plant.at_rest(first, scenario.known[0]))
    elif log:
        scenario = started_inside(design, scenario)

    run = closed_loop(running, scenario, progress)
    figures = summary(design, run)
    if baselines or (log and baselines is None):
        figures["baselines"] = baseline_figures(design, scenario, run, log, progress)
    if log:
        figures |= {"beyond_log": beyond_the_log(design.plant, run, log), "caveat": ON_THE_MODEL}
        if figures["beyond_log"]:
            logger.warning(on_new_ground(figures["beyond_log"]))
    X, m = design.plant.states, design.plant.measured
    return Simulation(
        run.x[:, :m],
        run.u,
        scenario.known,
        in_force(scenario.lower, X.lower[:m], len(run.x)),
        in_force(scenario.upper, X.upper[:m], len(run.x)),
        run.violated,
        run.violation_rate,
        figures,
        verdict(design, scenario, run),
        (design, scenario, run),
    )


def _drawn_or_given(
    design: Design, steps: int | None, seed: int, disturbances: ArrayLike | None, known: ArrayLike | None
) -> tuple[Scenario, Array | None]:
    """The scenario, and the known signals if they were given: those may run on past its end."""
    plant = design.plant
    w = None if disturbances is None else given_rows("disturbances", disturbances, plant.disturbance.names)
    d = None if known is None else given_rows("known", known, plant.known.names)
    most = min((len(rows) for rows in (w, d) if rows is not None), default=None)
    if steps and most and steps > most:
        raise InputError(f"steps is {steps}, but only {most} rows were given. Give a row for each step.")
    scenario = resampled(design, steps or most or DEFAULT_STEPS, seed, d)
    if w is not None:
        scenario = replace(scenario, disturbances=w[: scenario.steps] @ plant.G.T, noise=None)
    return scenario, d


def _with_forecast(design: Design, scenario: Scenario, forecast: str | ArrayLike, future: Array) -> Scenario:
    if isinstance(forecast, str):
        if forecast not in ("present", "perfect"):
            raise InputError(f'forecast is {forecast!r}. Choose "present" or "perfect", or give an array.')
        if forecast == "present":
            return scenario
        return replace(scenario, forecast=windows(future, scenario.steps, design.settings.horizon))
    told, (T, size) = np.asarray(forecast, dtype=float), scenario.known.shape
    if told.ndim != 3 or len(told) < T or not told.shape[1] or told.shape[2] != size:
        raise InputError(f"forecast has shape {told.shape}. Give it the shape ({T}, steps ahead, {size}).")
    if not np.array_equal(told[:T, 0], scenario.known):
        raise InputError(
            "The first row of each forecast must be that step's known signals. Pass known=forecast[:, 0], "
            "and put what the forecast missed into the disturbances."
        )
    return replace(scenario, forecast=told[:T])
