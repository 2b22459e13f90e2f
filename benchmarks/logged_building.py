"""The controller of examples/logged_building.toml on the measured log that its model came from.

It is calibrated on the first half of the log. The second half is replayed: the model is driven by
the logged outdoor temperature and by its own logged errors, with no forecast.

    python -m benchmarks.logged_building demo_data.csv
"""

from pathlib import Path

import click

from online import Controller, DadMpcError
from online.design import Design
from precompute import build
from precompute.calibration import log_columns, prediction_errors
from precompute.logs import read_log
from precompute.study.scenario import Scenario
from precompute.study.simulation import closed_loop

PROBLEM = Path(__file__).parents[1] / "examples" / "logged_building.toml"
SECOND_HALF = (397, 792)
ALPHAS = (0.0, 0.05, 0.1, 0.2)


def second_half(design: Design, log: Path) -> Scenario:
    """The hours that the design was not calibrated on, from the temperature that was logged."""
    plant = design.plant
    samples = read_log(log, log_columns(plant), sample_time=plant.sample_time, rows=SECOND_HALF)
    transitions = prediction_errors(plant, samples)
    return Scenario(transitions.x[0], transitions.errors, transitions.known)


@click.command(help=__doc__)
@click.argument("log", type=click.Path(exists=True, dir_okay=False, path_type=Path))
def main(log: Path) -> None:
    try:
        design = build(PROBLEM, log=log)
        scenario = second_half(design, log)
    except DadMpcError as error:
        raise click.ClickException(str(error)) from error
    runs = {alpha: closed_loop(Controller(design, alpha=alpha), scenario) for alpha in ALPHAS}
    print(f"{scenario.steps} hours from {scenario.start[0]:.2f} °C, robust bound.\n")
    print("| α | V_T | max V_t | Heating, kWh | Against α = 0 | Mean °C | Lowest °C | Guaranteed |")
    print("|---|---|---|---|---|---|---|---|")
    for alpha, run in runs.items():
        energy, indoors = run.u.sum(), run.x[1:, 0]
        print(
            f"| {alpha:g} | {run.final_rate:.4f} | {run.max_rate:.4f} | {energy:,.0f} "
            f"| {energy / runs[0].u.sum() - 1:+.1%} | {indoors.mean():.2f} | {indoors.min():.2f} "
            f"| {'yes' if run.guaranteed else 'no'} |"
        )


if __name__ == "__main__":
    main()
