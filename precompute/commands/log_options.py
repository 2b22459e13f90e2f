"""The flags that every command which reads a log shares."""

import functools
from collections.abc import Callable
from typing import Any

import click

from precompute.logs.options import CHOICES, LogOptions

HELP = {
    "encoding": ("NAME", "The log's code page, such as cp1252, if it is not Unicode."),
    "decimal": (None, "The log's decimal mark, if its numbers leave it open."),
    "date_order": (None, "The order of day, month and year, if the log's dates leave it open."),
    "time_column": ("NAME", 'The log\'s time column, by name or position, or "none".'),
    "time_unit": (None, "The unit of a time column that holds plain numbers."),
    "sheet": ("NAME", "The sheet to read, if the log is a workbook."),
}


def log_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the reader's flags to a command, which receives them as `options: LogOptions`."""

    @functools.wraps(command)
    def with_options(*args: Any, **arguments: Any) -> None:
        options = LogOptions(**{key: arguments.pop(key) for key in HELP})
        command(*args, options=options, **arguments)

    for key, (metavar, text) in reversed(HELP.items()):
        kind = click.Choice(CHOICES[key]) if key in CHOICES else None
        click.option(f"--{key.replace('_', '-')}", type=kind, metavar=metavar, help=text)(with_options)
    return with_options
