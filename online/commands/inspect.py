"""`dadmpc-online inspect`."""

import json
from pathlib import Path
from typing import Any

import click

from online.commands.console import plain_errors, show
from online.commands.describe import describe, summary
from online.commands.timing import describe_timing, time_steps
from online.errors import StateError
from online.storage import state
from online.storage.artifact import format_version, load
from online.storage.state_file import read_text


@click.command()
@click.argument("artifact", metavar="FILE", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option(
    "--time", "timed", is_flag=True, help="Also time the steps on this machine, against the sample time."
)
def inspect(artifact: Path, as_json: bool, timed: bool) -> None:
    """Say what an artifact controls and guarantees, or what a state file has counted.

    A state file may be in use.
    """
    with plain_errors():
        if facts := _state(artifact):
            if timed:
                raise click.UsageError("--time needs an artifact, and this is a state file.")
            text = _describe_state(artifact, facts)
        else:
            design = load(artifact)
            facts, text = {"format_version": format_version(design)} | summary(design), describe(design)
            if timed:
                facts["timing"] = time_steps(design)
                text += "\n\n" + describe_timing(facts["timing"], design.plant.sample_time)
    show(json.dumps(facts) if as_json else text)


def _state(path: Path) -> dict[str, Any] | None:
    """None for any other kind of file, which is then judged as an artifact."""
    try:
        text = read_text(path) if path.is_file() else ""
    except OSError:
        return None
    try:
        return state.summary(text) if text.lstrip().startswith("{") else None
    except StateError as error:
        raise StateError(f"{path}: {error}") from error


def _describe_state(path: Path, facts: dict[str, Any]) -> str:
    title = f"{path}: the state of a controller that measures {', '.join(facts['states'])}"
    if facts["t"] < 0:
        return f"{title}\n\nIt has made no step yet."
    rate = f"{100 * facts['violation_rate']:.3g}%, where alpha is {100 * facts['alpha']:g}%"
    since = "" if facts["spell"] is None else f"since step {facts['spell']}: "
    now = "and now" if facts["protected"] else "but not now"
    rows = {
        "Steps": f"{facts['t'] + 1}, from 0 to {facts['t']}",
        "Last sample": facts["sample"],
        "Violations": f"{facts['violations']} ({rate})",
        "Missed samples": facts["missed"],
        "Breaches": f"at {facts['breaches']} of the steps",
        "Protected": f"at {facts['protected_steps']} of the steps, {now}",
        "Guaranteed": "yes, at every step" if facts["guaranteed"] else "no",
        "Model": "trusted" if facts["trusted"] else "set aside: the backup acts",
        "Δ so far": f"{facts['longest_lapse']}: the most violations under the backup in one turn",
        "Breach now": facts["breach"] and f"{since}{facts['breach']}",
        "Last input": facts["u"] and f"{', '.join(f'{value:g}' for value in facts['u'])} ({facts['status']})",
    }
    return "\n".join([title, "", *(f"{label:<16}{text}" for label, text in rows.items() if text is not None)])
