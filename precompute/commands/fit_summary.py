"""What `dadmpc fit` shows."""

import logging
from pathlib import Path

import click

from precompute.fit import Draft, Fit
from precompute.logs import Log
from precompute.logs.spacing import spell_duration

logger = logging.getLogger(__name__)


def show_fit(fit: Fit, draft: Draft, log: Log, output: Path) -> None:
    """The model's effects and errors, the guessed limits, and whether they allow the guarantee."""
    every = f", one every {spell_duration(log.sample_time)}" if log.sample_time else ""
    lines = [
        f"Fitted samples {fit.fitted[0]} to {fit.fitted[1]} of {len(log.values)}{every}.",
        *_effects(fit),
        "",
        f"Root mean square error on samples {fit.held_out[0]} to {fit.held_out[1]}, which were not fitted:",
        *_errors(fit),
        "",
        "Guessed limits:",
        *_limits(fit, draft),
        "",
    ]
    click.echo("\n".join(lines))
    for warning in fit.warnings:
        logger.warning("%s", warning)
    if draft.no_set is None:
        click.echo("These limits have a certified invariant set, so the guarantee is available.")
    else:
        click.echo(f"With these limits, {draft.no_set}")
        click.echo(
            'The file selects backup mode (method = "none"), which has no guarantee. '
            "Where sensor noise outweighs what the inputs do in one step, "
            "a longer --sample-time may give a set."
        )
    click.echo(f"Wrote {output}. Put your own values on the lines marked CHECK.")


def _effects(fit: Fit) -> list[str]:
    signals, gains = fit.model.signals, fit.model.gains.sum(axis=0)
    rows = [
        ["effect of one unit, summed over the lags" if fit.model.lags else "effect of one unit in one step"]
    ]
    rows[0] += [f"on {name}" for name in signals.states]
    for i in range(len(signals.states), len(signals.names)):
        pairs = zip(gains[:, i], fit.standard_errors[:, i], strict=True)
        rows.append([signals.names[i], *(f"{gain:.3g} ± {error:.2g}" for gain, error in pairs)])
    return _aligned(rows)


def _errors(fit: Fit) -> list[str]:
    rows = [["", *(f"{error.steps} step{'s' * (error.steps > 1)} ahead" for error in fit.errors)]]
    for i, name in enumerate(fit.model.signals.states):
        rows.append([f"{name}, model", *(f"{error.model[i]:.3g}" for error in fit.errors)])
        rows.append([f"{name}, no change", *(f"{error.no_change[i]:.3g}" for error in fit.errors)])
    return _aligned(rows)


def _limits(fit: Fit, draft: Draft) -> list[str]:
    signals, limits = fit.model.signals, draft.limits
    sides = [*limits.states.T, *limits.inputs.T, *limits.known.T]
    rows = [
        [name, f"{low:.10g} to {high:.10g}"] for name, (low, high) in zip(signals.names, sides, strict=True)
    ]
    errors = zip(signals.states, limits.disturbance, strict=True)
    return _aligned(rows + [[f"disturbance of {name}", f"±{bound:g}"] for name, bound in errors])


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
