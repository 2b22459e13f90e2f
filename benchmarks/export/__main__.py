"""The figures of docs/speed.md on the exported C: `speed`, then `board`, `hostile` and `soak`."""

import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import click
import numpy as np

from benchmarks.export import peers
from benchmarks.export.driver import NO_SOLVER, SANITISED, WARNINGS, Compiled
from benchmarks.export.hostile import against_enemy
from benchmarks.export.loop import missing_tools, on_cortex_m4, on_host
from benchmarks.export.oracle import Checked
from benchmarks.export.scenarios import EXAMPLES, scenarios, with_alpha
from benchmarks.soak.loop import Soak
from benchmarks.soak.plants import random_case
from online.design.plant import Array
from precompute import build
from precompute.export import export

_PLANTS = ("paper", "office", "chain")
_PARTS = ("speed", "board", "hostile", "soak")
# Each example's share of the hostile steps.
_SHARES = {"paper": 0.6, "double_integrator": 0.25, "logged_building": 0.1, "lane_keeping": 0.044}
_SHARES |= {"office": 0.005, "mass_chain": 0.001}


def table(head: str, rows: Iterator[list[object]]) -> None:
    print(f"\n| {head} |\n{'|---' * (head.count('|') + 1)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def spread(times: Array, form: str = ".3g") -> str:
    return f"{np.median(times):{form}}, {times.max():{form}}"


def speed(folder: Path, plants: tuple[str, ...], steps: int, source: Path | None) -> Iterator[list[object]]:
    """cvxpygen's program is the same at every α, and is generated for the paper's example alone."""
    daqp, generated = peers.daqp_library(folder, source), dict[str, list[str]]()
    for number, (name, scenario) in enumerate(scenarios(steps, plants).items()):
        programs, here = peers.programs_of(scenario), folder / str(number)
        step, solve = (on_host(scenario, here, solve_alone=alone).cost for alone in (False, True))
        forms = [peers.with_daqp(programs, here, daqp, paired) for paired in (False, True)]
        solved = [form.microseconds for form in forms if np.median(form.gap) < 1e-4]
        theirs = min(solved, key=lambda times: float(np.median(times)))
        ratios = f"{np.median(theirs) / np.median(solve):.1f}×, {theirs.max() / solve.max():.1f}×"
        others = {}
        for solver in peers.CVXPYGEN_SOLVERS * name.startswith("paper"):
            if solver not in generated:
                generated[solver] = peers.generated(programs, folder, solver)
            others[solver] = peers.with_cvxpygen(programs, here, generated[solver])
        listed = ", ".join(f"{key} {time:.0f}".replace("inf", "failed") for key, time in others.items())
        lead = f"{min(others.values()) / np.median(step):.0f}×" if others else ""
        yield [name, spread(step), listed, lead, spread(solve), spread(theirs), ratios]


def board(folder: Path, plants: tuple[str, ...], steps: int) -> Iterator[list[object]]:
    for number, (name, scenario) in enumerate(scenarios(steps, plants).items()):
        shift = 6 if name.startswith("paper") else 0
        run, flash, controller, stack = on_cortex_m4(scenario, folder / f"m4-{number}", shift=shift)
        assert run.protected[run.protected.argmax() :].all()  # hidden states take a few readings first
        ram = f"{controller + stack:,} ({stack:,} of stack)"
        yield [name, f"{flash:,}", ram, f"{np.median(run.cost):,.0f}", f"{run.cost.max():,.0f}"]


def hostile(folder: Path, steps: int) -> Iterator[list[object]]:
    for name, share in _SHARES.items():
        design = build(EXAMPLES / f"{name}.toml")
        for alpha in (0, 0.05, 0.2) if name == "paper" else (0.05,):
            each = round(steps * share / (12 if name == "paper" else 4))
            runs = [
                against_enemy(with_alpha(design, alpha), folder / name, single, ("-O2", *cap), each)
                for cap, single in product(((), (NO_SOLVER,)), (False, True))
            ]
            rates = ", ".join(f"{run.violations / run.steps:.4f}" for run in runs)
            yield [name, alpha, f"{4 * each:,}", rates, runs[0].fallbacks, runs[1].fallbacks]


def soak(folder: Path, plants: int, steps: int) -> Iterator[list[object]]:
    modes = list(product((False, True), (False, True)))
    totals = {mode: Counter[str]() for mode in modes}
    gaps, recovery_gaps = ({mode: [0.0] for mode in modes} for _ in range(2))
    for seed in range(plants):
        case = random_case(seed)
        for mode in modes:
            flags = (*SANITISED, *[NO_SOLVER] * mode[0])
            driver = Checked(case.design, Compiled(case.design, folder / "soak", mode[1], flags))
            totals[mode] += Soak(case, driver, 0.02).run(steps)  # type: ignore[arg-type]
            driver.close()
            gaps[mode] += driver.gaps
            recovery_gaps[mode] += driver.recovery_gaps
        export(case.design, single=bool(seed % 2)).write(folder / "soak")  # an optimiser warns of more
        subprocess.run(["gcc", *WARNINGS, "-O3", "-c", "dad.c"], cwd=folder / "soak", check=True)
    for (capped, single), total in totals.items():
        gap = ", ".join(f"{value:.0e}" for value in np.percentile(gaps[capped, single], [50, 99, 100]))
        counts = (f"{total[key]:,}" for key in ("steps", "status fallback", "status recovering"))
        worst = f"{max(recovery_gaps[capped, single]):.0e}"
        yield ["single" if single else "double", "none" if capped else "yes", *counts, worst, gap]


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(_PARTS))
@click.option("--plant", "plants", multiple=True, type=click.Choice(_PLANTS), help="[default: all]")
@click.option("--steps", default=2000, show_default=True, help="Of a timed loop, and of a random plant.")
@click.option("--hostile-steps", default=10_000_000, show_default=True)
@click.option("--seeds", default=44, show_default=True, help="Random plants.")
@click.option("--daqp-source", type=click.Path(exists=True, path_type=Path), help="In place of pip's sdist.")
def main(
    parts: tuple[str, ...],
    plants: tuple[str, ...],
    steps: int,
    hostile_steps: int,
    seeds: int,
    daqp_source: Path | None,
) -> None:
    parts, plants = parts or _PARTS, plants or _PLANTS
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if "speed" in parts:
            head = "µs: median, worst | Step | cvxpygen, median | Ratio | Solve | DAQP | Ratio"
            table(head, speed(folder, plants, steps, daqp_source))
        if "board" in parts and missing_tools():
            print(f"\nNo Cortex-M4: {', '.join(missing_tools())} not found.")
        elif "board" in parts:
            head = "Cortex-M4, --float | Flash, bytes | RAM, bytes | Instructions, median | Worst"
            table(head, board(folder, plants, steps))
        if "hostile" in parts:
            head = "Example | α | Steps | V_t: double, single, with no solver | Fallbacks, double | Single"
            table(head, hostile(folder, hostile_steps))
        if "soak" in parts:
            head = "Precision | Solver | Steps | Fallbacks | Recovering | Worst gap | Gap: median, 99%, worst"
            table(head, soak(folder, seeds, steps))


if __name__ == "__main__":
    main()
