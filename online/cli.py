"""The `dadmpc-online` command."""

import contextlib
import json
import logging
import os
import signal
import sys
from collections.abc import Iterator
from pathlib import Path

import click

from online.artifact import load
from online.container import FORMAT_VERSION
from online.controller import Controller
from online.describe import describe, summary
from online.errors import DadMpcError
from online.protocol import answer, requests
from online.version import __version__

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Run a controller from the one file that `dadmpc sets` wrote."""
    logging.basicConfig(level=logging.INFO, format="%(message)s")


@main.command()
@click.argument("artifact", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def inspect(artifact: Path, as_json: bool) -> None:
    """Say what ARTIFACT controls and what it guarantees."""
    with _plain_errors():
        design = load(artifact)
    text = json.dumps({"format_version": FORMAT_VERSION} | summary(design)) if as_json else describe(design)
    encoding = sys.stdout.encoding or "ascii"  # a gateway's terminal may lack the user's letters
    click.echo(text.encode(encoding, errors="replace").decode(encoding))


@main.command()
@click.argument("artifact", type=click.Path(path_type=Path))
@click.option(
    "--state", type=click.Path(path_type=Path), help="Keep the counters in this file across restarts."
)
@click.option(
    "--carry-over", is_flag=True, help="Accept the counters of an earlier artifact for the same plant."
)
def run(artifact: Path, state: Path | None, carry_over: bool) -> None:
    """Answer each line of standard input, such as {"x": [0.0, 6.0]}, with the input to apply.

    A line may also hold "known", "reference", "price", "lower" and "upper".
    """
    if carry_over and state is None:
        raise click.UsageError("--carry-over needs --state, the file that holds the counters.")
    stop = _Stop()
    with (
        _plain_errors(),
        Controller.from_file(artifact, state_file=state, carry_over=carry_over) as controller,
    ):
        try:
            for line in requests(sys.stdin.buffer):
                with stop.deferred():
                    reply = answer(controller, line)
                sys.stdout.write(reply + "\n")
                sys.stdout.flush()
                stop.if_asked()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the last flush complains
        except OSError as error:
            raise DadMpcError(f"Cannot read a request or write an answer ({error.strerror}).") from error


class _Stop:
    """Exits with status 0 on a signal: at once, unless a step is under way, which is first answered."""

    def __init__(self) -> None:
        self._busy = self._asked = False
        for number in _STOP_SIGNALS:
            signal.signal(number, lambda *_: self._on_signal())

    @contextlib.contextmanager
    def deferred(self) -> Iterator[None]:
        self._busy = True
        try:
            yield
        finally:
            self._busy = False

    def if_asked(self) -> None:
        if self._asked:
            sys.exit(0)

    def _on_signal(self) -> None:
        self._asked = True
        if not self._busy:
            sys.exit(0)


@contextlib.contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except DadMpcError as error:
        raise click.ClickException(str(error)) from error
