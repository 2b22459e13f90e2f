"""dadmpc simulate"""

import json
from pathlib import Path
from typing import Any

import click
import numpy as np

from online.design.plant import Array
from online.storage.files import write_atomically
from precompute.commands.console import progress_bar, say
from precompute.commands.log_options import log_options
from precompute.commands.outputs import TRAJECTORY, refuse_overwriting
from precompute.commands.scenario_options import FILE, check_rows, replay_options, schedule_options
from precompute.logs import LogOptions
from precompute.study import experiment
from precompute.study.baselines import NAMES, comparison
from precompute.study.outcome import trajectory_csv
from precompute.study.scenario import DEFAULT_STEPS


def _numbers(context: click.Context, option: click.Parameter, text: str | None) -> Array | None:
    if text is None:
        return None
    try:
        return np.asarray_chkfinite(text.split(","), float)
    except ValueError:
        raise click.BadParameter("give finite numbers with commas between them, as in 0,6.5.") from None


@click.command()
@click.argument("artifact", type=click.Path(path_type=Path))
@click.option(
    "--steps", type=click.IntRange(min=1), help=f"How many to run: {DEFAULT_STEPS}, or all of a replay."
)
@click.option("--seed", type=click.IntRange(min=0), help="The seed of the random disturbances: 0 by default.")
@replay_options
@click.option("--start", metavar="X1,X2,…", callback=_numbers, help="The first value of each measured state.")
@click.option("--alpha", type=float, help="Override the share of steps that may be out of bounds.")
@click.option("--bound", type=click.Choice(["robust", "asymptotic"]), help="Override the kind of bound.")
@click.option(
    "--alpha-max", type=float, help="Override the cap on alpha_t, which limits bursts of violations."
)
@schedule_options
@click.option(
    "--forecast",
    type=click.Choice(["present", "perfect"]),
    default="present",
    show_default=True,
    help="What the controller is told of the known signals: their present value, or their future too.",
)
@click.option(
    "--baselines/--no-baselines",
    default=None,
    help="Compare with a margin rule and the log's own controller, and under a price with a plain MPC and "
    "the best with hindsight. A replay does so by default.",
)
@click.option("--csv", "table", type=FILE, help="Write the trajectory to this CSV file.")
@click.option("--plot", type=FILE, help="Draw the trajectory in this .png, .svg or .pdf file.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
@log_options
def simulate(
    artifact: Path,
    seed: int | None,
    replay: tuple[Path, ...],
    table: Path | None,
    plot: Path | None,
    as_json: bool,
    options: LogOptions,
    **others: Any,
) -> None:
    """Run the controller against its model, and show the cost and the violations.

    The disturbances are drawn from the log that calibrated the design, or uniformly from W if there
    was none.
    """
    check_rows(replay, others["rows"])
    if seed is not None and replay:
        raise click.UsageError("a replay draws nothing at random. Leave out --seed.")
    if table and plot and table.resolve() == plot.resolve():
        raise click.UsageError("--csv and --plot name the same file. Give each its own.")
    inputs = artifact, *replay, others["schedule"]
    if table:
        refuse_overwriting(table, *inputs, kind=TRAJECTORY)
    if plot:
        from precompute.study import plot_style

        refuse_overwriting(plot, *inputs)
        kind = plot_style.picture_format(plot)

    given = {key: value for key, value in others.items() if value is not None}
    with progress_bar() as progress:
        result = experiment.simulate(
            artifact, seed=seed or 0, replay=replay or None, log_options=options, progress=progress, **given
        )
        if table:
            write_atomically(table, trajectory_csv(*result.parts))
        if plot:
            progress("Drawing", 0, None)
            write_atomically(plot, plot_style.picture(result.plot(), kind))

    if as_json:
        click.echo(json.dumps(result.figures))
    else:
        source = f"replayed from {', '.join(map(str, replay))}" if replay else f"with seed {seed or 0}"
        say("\n".join([*_lines(result.figures, source), "", *result.verdict, *_against(result.figures)]))


def _lines(figures: dict[str, Any], source: str) -> list[str]:
    steps = figures["steps"]
    table = {
        "start": ", ".join(f"{value:.6g}" for value in figures["start"]),
        "cost": f"{figures['cost']:.6g} in all, {figures['mean_cost']:.6g} a step",
        "V_T": f"{figures['V_T']:.4f} ({figures['violations']} of {steps} steps out of bounds)",
        "max V_t": f"{figures['max_V_t']:.4f}",
        "input sums": _named(figures["input_sums"]),
        "movement": _named(figures["movement"]),
        "status": ", ".join(f"{count} {status}" for status, count in figures["status"].items() if count),
    }
    heading = f"{figures['name']}: {steps} steps {source}, α = {figures['alpha']:g}, {figures['bound']} bound"
    return [heading, *(f"  {key:<11} {value}" for key, value in table.items())]


def _against(figures: dict[str, Any]) -> list[str]:
    """The baselines beside the run, and what they show."""
    if not figures.get("baselines"):
        return []
    rows = {"this controller": figures} | {NAMES[key]: row for key, row in figures["baselines"].items()}
    table = [
        f"  {name:<24} {row['cost']:>11.6g}  {row['V_T']:.4f}  {row['max_V_t']:.4f}   "
        f"{_named(row['input_sums'])}"
        for name, row in rows.items()
    ]
    caveats = [figures["caveat"]] if "caveat" in figures else []
    return [
        "",
        f"  {'':<24} {'cost':>11}  V_T     max V_t  input sums",
        *table,
        "",
        *comparison(figures),
        *caveats,
    ]


def _named(values: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.6g}" for name, value in values.items())
