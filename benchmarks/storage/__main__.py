"""python -m benchmarks.storage: each plant's bill, against a plain MPC and the optimum with hindsight."""

import logging
import time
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


def dad_mpc(case: Case) -> Control:
    controller = Controller(build(case.tables))

    def control(t: int, x: Array) -> Array:
        ahead = slice(t, t + A_DAY)
        return controller.step(x, case.known[ahead] if case.known.size else None, price=case.price[ahead]).u

    return control


@click.command()
@click.option("--plants", default=30, show_default=True)
@click.option("--first", default=0, show_default=True, help="The first plant's seed.")
@click.option("--days", default=14, show_default=True)
def main(plants: int, first: int, days: int) -> None:
    logging.disable(logging.WARNING)
    click.echo(
        "| Seed | Plant | Bill | Over plain MPC | Over hindsight | max V_t | Plain MPC's | Times as fast |"
    )
    click.echo("|---" * 8 + "|")
    ratios = []
    for seed in range(first, first + plants):
        case = random_case(seed, days)
        ours, plain, best = (run(case, make(case)) for make in (dad_mpc, plain_mpc, hindsight))
        ratios.append([ours.bill / plain.bill, ours.bill / best.bill])
        speed = np.median(plain.seconds) / np.median(ours.seconds)
        click.echo(
            f"| {seed} | {case.name} | {ours.bill:.2f} | {ratios[-1][0]:.3f} | {ratios[-1][1]:.3f} "
            f"| {ours.most_violations:.3f} | {plain.most_violations:.3f} | {speed:.0f} |"
        )
    for name, column in zip(("plain MPC", "hindsight"), np.transpose(ratios), strict=True):
        click.echo(
            f"\nOver {name}: {column.min():.3f} to {column.max():.3f}, {np.median(column):.3f} in the median."
        )


if __name__ == "__main__":
    main()
