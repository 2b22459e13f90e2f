"""python -m benchmarks.soak: run both parts and print their totals. A failed check ends it with its seed."""

import logging
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from multiprocessing import Pool
from typing import Any

import click

from benchmarks.soak.checks import Failures
from benchmarks.soak.drivers import CONTROLLERS, PLAIN, STEPS_A_KILL, plain, runs
from benchmarks.soak.loop import Soak
from benchmarks.soak.plants import random_case, successor
from benchmarks.soak.stories import STORIES, Stories
from benchmarks.soak.wrong.sites import random_site
from benchmarks.soak.wrong.trial import LONG_RUN, Trial
from online import Controller, WeeklySchedule

Result = tuple[Counter[str], Failures]


def soak(seed: int, stories: Stories, only: Iterable[str], kills: int = 0, go_on: bool = False) -> Result:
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


def soak_site(seed: int, steps: int, only: Iterable[str], go_on: bool = False) -> Result:
    """One site whose model may be wrong, with a run under each of the plain controllers that are named."""
    site, failures = random_site(seed), Failures()
    totals = Counter(["sites", *(f"sites with {feature}" for feature in site.features)])
    logging.disable()
    try:
        for name in (name for name in only if name in PLAIN):
            with plain(site.design, name) as driver:
                totals += Trial(site, driver, name, failures if go_on else None).run(steps)
    finally:
        logging.disable(logging.NOTSET)
    return totals, failures


def report(title: str, one: Callable[[int], Result], seeds: range, processes: int | None) -> bool:
    """Run a part, print its totals and its failures by kind, and say whether every check held."""
    totals, places = Counter[str](), dict[str, list[str]]()
    with (
        Pool(processes) as pool,
        click.progressbar(pool.imap(one, seeds), len(seeds), file=sys.stderr) as bar,
    ):
        for counts, failures in bar:
            totals += counts
            for kind, place in failures:
                places.setdefault(kind, []).append(place)
    click.echo(f"| {title} | Count |\n|---|---|")
    for key, count in sorted(totals.items()):
        click.echo(f"| {key} | {count:,} |")
    click.echo("\n| Failure | Runs | The first |\n|---|---|---|" if places else "\nEvery check held.")
    for kind, found in sorted(places.items()):
        counted = Counter(place.split(":")[0] for place in found)
        click.echo(f"| {kind} | {', '.join(f'{name} {n}' for name, n in counted.items())} | {found[0]} |")
    click.echo()
    return not places


@click.command()
@click.option("--plants", default=200, show_default=True, help="Of the first part, whose models are right.")
@click.option("--steps", default=1000, show_default=True, help="Of the run in which everything goes wrong.")
@click.option("--rounds", default=2, show_default=True, help="Runs of each of the other stories.")
@click.option("--kills", default=6, show_default=True, help="For each plant, on average.")
@click.option("--sites", default=140, show_default=True, help="Of the second part, whose models are wrong.")
@click.option("--site-steps", default=LONG_RUN, show_default=True, help="With fewer, V_T is not checked.")
@click.option("--first", default=0, show_default=True, help="The first seed of each part.")
@click.option("--only", multiple=True, default=CONTROLLERS, type=click.Choice(CONTROLLERS))
@click.option("--go-on", is_flag=True, help="Total the failed checks by kind, and do not stop at the first.")
@click.option("--processes", type=int, help="By default, one for each core.")
def main(
    plants: int,
    steps: int,
    rounds: int,
    kills: int,
    sites: int,
    site_steps: int,
    first: int,
    processes: int | None,
    **options: Any,
) -> None:
    right = partial(soak, stories=[("everything", steps), *rounds * STORIES], kills=kills, **options)
    wrong = partial(soak_site, steps=site_steps, **options)
    parts = [("Right models", right, plants), ("Wrong models", wrong, sites)]
    held = [
        report(title, one, range(first, first + count), processes) for title, one, count in parts if count
    ]
    sys.exit(not all(held))


if __name__ == "__main__":
    main()
