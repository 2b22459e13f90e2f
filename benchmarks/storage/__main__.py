"""python -m benchmarks.storage: each plant's bill, against a plain MPC and the optimum with hindsight."""

import logging
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import click
import numpy as np

from benchmarks.storage.peers import Control, hindsight, plain_mpc, pushes
from benchmarks.storage.plants import A_DAY, Array, Case, random_case
from online import Controller
from precompute import build


class Outcome(NamedTuple):
    bill: float
    most_violations: float  # the largest V_t
    movement: float  # of the inputs, in ranges a day
    seconds: Array  # of each step


def run(case: Case, control: Control) -> Outcome:
    """The true plant, which counts for itself."""
    A, B = (np.array(case.tables["model"][key]) for key in "AB")
    X, x, inputs, violated, seconds = case.tables["states"], case.start, [], [], []
    for t, push in enumerate(pushes(case)[: len(case.w)] + case.w):
        began = time.perf_counter()
        inputs.append(control(t, x))
        seconds.append(time.perf_counter() - began)
        x = A @ x + B @ inputs[-1] + push
        violated.append(((x < X["lower"]) | (x > X["upper"])).any())
    rates = np.cumsum(violated) / np.arange(1, len(violated) + 1)
    moved = (np.abs(np.diff(inputs, axis=0)) / case.tables["inputs"]["upper"]).sum() * A_DAY / len(inputs)
    bill = (case.price[: len(inputs)] * inputs).sum() + case.fixed.sum()
    return Outcome(bill, rates.max(), moved, np.array(seconds))


def dad_mpc(case: Case, **cost: str) -> Control:
    controller = Controller(build(case.tables | {"cost": case.tables["cost"] | cost}))

    def control(t: int, x: Array) -> Array:
        ahead = slice(t, t + A_DAY)
        return controller.step(x, case.known[ahead] if case.known.size else None, price=case.price[ahead]).u

    return control


@click.command()
@click.option("--plants", default=30, show_default=True)
@click.option("--first", default=0, show_default=True, help="The first plant's seed.")
@click.option("--days", default=14, show_default=True)
@click.option("--every", default=1, show_default=True, help="The step from seed to seed. Slabs are 1, 6, …")
@click.option("--weather", is_flag=True, help="Let the outside temperature of the slabs vary.")
def main(plants: int, first: int, days: int, every: int, weather: bool) -> None:
    logging.disable(logging.WARNING)
    columns = ["Over plain MPC", "Over hindsight", "max V_t", "Plain MPC's", "Times as fast"]
    columns += ["Calm: bill", "Calm: movement", "At one price: bill", "At one price: movement"]
    click.echo(f"| Seed | Plant | Bill | {' | '.join(columns)} |\n{'|---' * (3 + len(columns))}|")
    rows = []
    for seed in range(first, first + plants * every, every):
        case = random_case(seed, days, weather)
        makers = dad_mpc, plain_mpc, hindsight, partial(dad_mpc, S="auto")
        ours, plain, best, calm = (run(case, make(case)) for make in makers)
        row = [ours.bill / plain.bill, ours.bill / best.bill, ours.most_violations, plain.most_violations]
        row += [float(np.median(plain.seconds) / np.median(ours.seconds))]
        row += _calming(ours, calm)
        flat = replace(case, price=np.broadcast_to(case.tables["cost"]["price"], case.price.shape))
        rows.append(row + _calming(*(run(flat, make(flat)) for make in makers[::3])))
        click.echo(f"| {seed} | {case.name} | {ours.bill:.2f} | {_cells(rows[-1])} |")
    for name, statistic in ("Least", np.min), ("Median", np.median), ("Most", np.max):
        click.echo(f"| | {name} | | {_cells(statistic(rows, axis=0))} |")


def _calming(without: Outcome, calm: Outcome) -> list[float]:
    return [calm.bill / without.bill, calm.movement / without.movement]


def _cells(values: Iterable[float]) -> str:
    return " | ".join(f"{value:.3f}" for value in values)


if __name__ == "__main__":
    main()
