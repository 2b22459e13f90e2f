"""Run the cases, print their tables, and end with status 1 if a run fails or does not keep the band."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click

from benchmarks.homes.cases import CASES
from benchmarks.homes.faults import FAULTS, FITTED
from benchmarks.homes.lines import RunError
from benchmarks.homes.report import Result, baselines_table, results_table, verdict
from benchmarks.homes.trial import Trial
from online.storage.files import write_atomically

_BUILD = Path(__file__).parents[2] / "build"
_MODELS = [FITTED, *FAULTS]


@click.command()
@click.argument("cases", nargs=-1, type=click.Choice(list(CASES)))
@click.option(
    "-m",
    "--model",
    "models",
    multiple=True,
    type=click.Choice(_MODELS),
    help="May be repeated. The wrong ones believe that the inputs are three times as strong or as weak, "
    "act the other way or act four steps later, or that each step ends warmer or colder by two widths of "
    "the disturbance.  [default: all]",
)
@click.option("--days", type=click.IntRange(1), help="Score only the first so many.  [default: 14 or 28]")
@click.option("--keep", is_flag=True, help="Use the fitted problem files that are there already.")
@click.option("-j", "--jobs", type=click.IntRange(1), help="Runs at a time.  [default: one a core]")
@click.option(
    "--ochre",
    type=click.Path(dir_okay=False, path_type=Path),
    default=_BUILD / "ochre" / "bin" / "python",
    envvar="OCHRE_PYTHON",
    show_envvar=True,
    help="A Python that has OCHRE.  [default: the one that `make homes` installs]",
)
@click.option("-o", "--output", type=click.Path(file_okay=False, path_type=Path), default=_BUILD / "homes")
def main(
    cases: tuple[str, ...],
    models: tuple[str, ...],
    days: int | None,
    keep: bool,
    jobs: int | None,
    ochre: Path,
    output: Path,
) -> None:
    """Log homes, fit them, and control them with fitted models and with wrong ones: all, or those named."""
    trials = {name: Trial(CASES[name], output / name, ochre.absolute(), days) for name in cases or CASES}
    if not ochre.exists() and any(trial.case.needs_ochre for trial in trials.values()):
        raise click.UsageError(f"There is no {ochre}. Run `make homes`, or name a Python with --ochre.")

    def fit(name: str) -> bool:
        began = time.monotonic()
        try:
            trials[name].fit(keep)
        except RunError as error:
            click.echo(f"{name}: {error}", err=True)
            return False
        click.echo(f"{name}: has its problem file after {time.monotonic() - began:.0f} s", err=True)
        return True

    def control(name: str, model: str) -> Result:
        trial, result, began = trials[name], Result(name, model, *baselines[name]), time.monotonic()
        if not fitted[name]:
            return result
        try:
            result = result._replace(certified=trial.build(model), ours=trial.control(model))
        except RunError as error:
            click.echo(f"{name}, {model}: {error}", err=True)
            return result
        outcome = "missed" if result.missed else "met"
        click.echo(f"{name}, {model}: {outcome} in {time.monotonic() - began:.0f} s", err=True)
        return result

    # Threads suffice, since the work is done in child processes.
    with ThreadPoolExecutor(jobs or os.cpu_count()) as pool:
        try:
            baselines = dict(zip(trials, pool.map(Trial.baselines, trials.values()), strict=True))
        except RunError as error:
            raise click.ClickException(str(error)) from error
        fitted = dict(zip(trials, pool.map(fit, trials), strict=True))
        runs = [(name, model) for name in trials for model in dict.fromkeys(models or _MODELS)]
        results = list(pool.map(lambda run: control(*run), runs))
    click.echo(text := "\n\n".join([baselines_table(baselines), results_table(results), verdict(results)]))
    write_atomically(output / "results.md", f"{text}\n".encode())
    click.echo(f"The logs, problem files, answers and runs are in {output}.")
    raise SystemExit(any(result.ours is None or result.uncomfortable for result in results))


if __name__ == "__main__":
    main()
