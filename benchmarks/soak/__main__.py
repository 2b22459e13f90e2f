"""python -m benchmarks.soak: run the soak, and print its totals. A failed check ends it with its seed."""

import logging
import sys
from collections import Counter
from collections.abc import Iterable
from functools import partial
from multiprocessing import Pool
from typing import Any

import click

from benchmarks.soak.drivers import CONTROLLERS, STEPS_A_KILL, runs
from benchmarks.soak.loop import Soak
from benchmarks.soak.plants import random_case, successor
from benchmarks.soak.referee import Failures
from benchmarks.soak.stories import STORIES, Stories
from online import Controller, WeeklySchedule


def soak(
    seed: int, stories: Stories, only: Iterable[str], kills: int = 0, go_on: bool = False
) -> tuple[Counter[str], Failures]:
    """One plant, with a run of each story and its steps under each of the controllers named."""
    case, failures = random_case(seed), Failures()
    totals = Counter(["plants", *(f"plants with {feature}" for feature in case.features)])
    logging.disable()
    try:
        other = successor(case) if "carry-over" in dict(stories) else None
        for name in only:
            cut_chance = 1 / STEPS_A_KILL if name == "killed" else 0.002
            for i, (driver, story, steps) in enumerate(runs(case, name, stories, kills)):
                run = Soak(case, driver, cut_chance, f"{name}: run {i}", failures if go_on else None)
                totals += (counts := run.run(steps, story, other))
                if name == "Python" and story != "vast cost":
                    totals["steps of the default policy"] += counts["answers"]
                    totals["its fallbacks"] += counts["status fallback"]
    finally:
        logging.disable(logging.NOTSET)
    if "setback" in case.features:
        rows = WeeklySchedule(case.design, {"time_zone": "UTC", "otherwise": {"u1_price": 1}}).rows(0.0)
        if len(rows["price"]) < Controller(case.design).foresight:
            failures.append(("a weekly schedule gives too few rows", f"Python: seed {seed}"))
    assert go_on or not failures, failures
    return totals, failures


@click.command()
@click.option("--plants", default=200, show_default=True)
@click.option("--steps", default=1000, show_default=True, help="Of the run in which everything goes wrong.")
@click.option("--rounds", default=2, show_default=True, help="Runs of each of the other stories.")
@click.option("--kills", default=6, show_default=True, help="For each plant, on average.")
@click.option("--first", default=0, show_default=True, help="The first plant's seed.")
@click.option("--only", multiple=True, default=CONTROLLERS, type=click.Choice(CONTROLLERS))
@click.option("--go-on", is_flag=True, help="Total the failed checks by kind, and do not stop at the first.")
@click.option("--processes", type=int, help="By default, one for each core.")
def main(plants: int, steps: int, rounds: int, first: int, processes: int | None, **options: Any) -> None:
    one = partial(soak, stories=[("everything", steps), *rounds * STORIES], **options)
    totals, places = Counter[str](), dict[str, list[str]]()
    with Pool(processes) as pool:
        results = pool.imap(one, range(first, first + plants))
        with click.progressbar(results, plants, file=sys.stderr) as bar:
            for counts, failures in bar:
                totals += counts
                for kind, place in failures:
                    places.setdefault(kind, []).append(place)
    click.echo("| What | Count |\n|---|---|")
    for key, count in sorted(totals.items()):
        click.echo(f"| {key} | {count:,} |")
    click.echo("\n| Failure | Runs | The first |\n|---|---|---|" if places else "\nEvery check held.")
    for kind, found in sorted(places.items()):
        counted = Counter(place.split(":")[0] for place in found)
        click.echo(f"| {kind} | {', '.join(f'{name} {n}' for name, n in counted.items())} | {found[0]} |")
    sys.exit(bool(places))


if __name__ == "__main__":
    main()
