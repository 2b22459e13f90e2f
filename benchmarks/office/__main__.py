"""Run the cases, print their tables, and write them with the picture of a week."""

from functools import cache
from pathlib import Path

import click

from benchmarks.office.building import CITIES
from benchmarks.office.cases import CASES, commission, compare
from benchmarks.office.report import results_table, week_figure
from benchmarks.office.trial import FOLDER, WEEKS
from online.storage.files import write_atomically
from precompute.study.plot_style import picture

_PICTURED = "furnished"


@click.command()
@click.argument("cases", nargs=-1, type=click.Choice(list(CASES)))
@click.option(
    "--city",
    "cities",
    multiple=True,
    default=["Chicago", "Washington"],
    show_default=True,
    help=f"{', '.join(CITIES)}, or the path of an .epw file. Repeat it for several.",
)
@click.option("--weeks", type=click.IntRange(1, 16), default=WEEKS, show_default=True, help="Of control.")
@click.option("-o", "--output", type=click.Path(file_okay=False, path_type=Path), default=FOLDER)
def main(cases: tuple[str, ...], cities: tuple[str, ...], weeks: int, output: Path) -> None:
    """Control an EnergyPlus office with DAD-MPC and with thermostats: all cases, or those named."""
    if unknown := [city for city in cities if city not in CITIES and not Path(city).is_file()]:
        raise click.BadParameter(f"{unknown[0]} is neither a file nor one of {', '.join(CITIES)}.")
    commissioned = cache(commission)  # the tariff changes nothing in the design
    for city in cities:
        folder, results = output / Path(city).stem, []
        for name in cases or CASES:
            click.echo(f"{folder.name}: {name} …", err=True)
            case = CASES[name]
            office = case.office(city)
            results.append(
                compare(case, office, commissioned(office, case.resolution, case.set_points, folder), weeks)
            )
            if name == _PICTURED:
                write_atomically(folder / "week.png", picture(week_figure(results[-1], folder.name), "png"))
        click.echo(text := f"## {folder.name}\n\n{results_table(results)}\n")
        write_atomically(folder / "results.md", text.encode())
    click.echo(f"The logs, problem files, tables and pictures are in {output}.")


if __name__ == "__main__":
    main()
