"""The flags for a replay and for a schedule, which `simulate`, `report` and `tune` share."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import click

FILE = click.Path(dir_okay=False, path_type=Path)


def _rows(context: click.Context, option: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    first, _, last = text.partition(":")
    if not (first.isdecimal() and last.isdecimal() and 1 <= int(first) < int(last)):
        raise click.BadParameter("give the first and the last row, counting from 1, as in 397:792.")
    return int(first), int(last)


def _time(context: click.Context, option: click.Parameter, text: str | None) -> datetime | None:
    try:
        return None if text is None else datetime.fromisoformat(text)
    except ValueError:
        raise click.BadParameter("give a date, and a time if you wish, as in 2027-01-04T06:00.") from None


def replay_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --replay and --rows."""
    text = "Replay only these samples of the log."
    command = click.option("--rows", metavar="FIRST:LAST", callback=_rows, help=text)(command)
    text = "Take the disturbances and known signals from this log. Repeat it for a log in several files."
    return click.option("--replay", type=FILE, multiple=True, help=text)(command)


def check_rows(replay: tuple[Path, ...], rows: tuple[int, int] | None) -> None:
    """Refuse --rows with no log."""
    if rows is not None and not replay:
        raise click.UsageError("--rows chooses rows of a log. Name the log with --replay.")


def schedule_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --schedule and --start-time."""
    text = "The first step's time in a weekly schedule: by default the log's, or a Monday's midnight."
    command = click.option("--start-time", metavar="DATE", callback=_time, help=text)(command)
    text = (
        "Comfort bounds, references and prices: a weekly .toml file, or a table with a row a step, which "
        "repeats, and columns such as STATE_lower, STATE_preferred_upper, STATE_reference and INPUT_price."
    )
    return click.option("--schedule", type=FILE, help=text)(command)
