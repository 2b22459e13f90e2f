"""`dadmpc-online connect`."""

import contextlib
import json
import logging
import select
import sys
from pathlib import Path
from typing import Any

import click

from online.commands.check import check_points
from online.commands.console import on_stop, plain_errors, show, state_keywords, state_options
from online.commands.streams import write_line
from online.controller import Controller
from online.links.link_file import LinkFile
from online.links.session import Session
from online.storage.artifact import load

logger = logging.getLogger(__name__)


@click.command()
@click.argument("files", nargs=-1, metavar="[ARTIFACT] LINK", type=click.Path(path_type=Path))
@state_options
@click.option("--log", type=click.Path(path_type=Path), help="Append a row a sample to this CSV, for `fit`.")
@click.option("--check", is_flag=True, help="Read every point, show it with its age, and write nothing.")
@click.option(
    "--wait",
    type=click.FloatRange(0, min_open=True),
    default=5,
    show_default=True,
    metavar="SECONDS",
    help="How long --check listens for a sensor on MQTT.",
)
@click.option("--shadow", is_flag=True, help="Run and print the answers, but write no input and no state.")
@click.option("--verbose", is_flag=True, help="Print each answer as a line of JSON.")
@click.option("--samples", type=click.IntRange(1), metavar="N", help="Stop after so many samples.")
def connect(
    files: tuple[Path, ...],
    log: Path | None,
    check: bool,
    wait: float,
    shadow: bool,
    verbose: bool,
    samples: int | None,
    **saving: Any,
) -> None:
    """Control a plant over MQTT, Modbus TCP or BACnet/IP, as the file LINK describes it.

    With no ARTIFACT it only reads, for --check or --log. `dadmpc-online init` writes a first LINK.
    """
    keywords = state_keywords(**saving)
    if len(files) not in (1, 2) or files[-1].suffix == ".h5":
        raise click.UsageError("Name the artifact and then the link file, as in: connect room.h5 link.toml")
    controlling = len(files) == 2 and not (check or shadow)
    if len(files) == 1 and (shadow or not (check or log)):
        raise click.UsageError("With no artifact it can only read. Name one first, or give --check or --log.")
    if controlling and saving["state"] is None:
        raise click.UsageError("Control needs --state FILE, so that a restart forgets no violation.")
    if saving["state"] and not controlling and not check:
        logger.info("%s is left as it is: only a run that controls is counted there.", saving["state"])
    with plain_errors(), contextlib.ExitStack() as stack:
        design = load(files[0]) if len(files) == 2 else None
        file = LinkFile(files[-1], design, controlling)
        if check:
            report, failed = check_points(file, wait)
            show(report)
            sys.exit(1 if failed else 0)
        options = keywords if controlling else {}
        controller = stack.enter_context(Controller(file.design, **options)) if file.design else None
        session = Session(
            file,
            controller,
            state=saving["state"] if controlling else None,
            log=log,
            shadow=shadow,
            on_answer=_print if verbose or shadow else None,
        )
        with on_stop(session.stop):
            session.run(samples)


def _print(answer: dict[str, Any]) -> None:
    """A reader that has gone, or has stopped reading, must not hold up the next sample."""
    with contextlib.suppress(OSError, ValueError, TypeError):  # not all outputs can be asked
        if not select.select([], [sys.stdout], [], 0)[1]:
            return
    with contextlib.suppress(OSError, AttributeError):
        write_line(sys.stdout.buffer, json.dumps(answer))
