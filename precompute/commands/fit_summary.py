"""What `dadmpc fit` shows."""

import logging
from pathlib import Path

from online.commands.describe import loops_in_words
from precompute.commands.console import say
from precompute.fit import Fit
from precompute.fit.fitting import Fitted
from precompute.fit.shortfall import unvisited
from precompute.logs.spacing import spell_duration
from precompute.problem.table import counted

logger = logging.getLogger(__name__)


def show_fit(fitted: Fitted, output: Path) -> None:
    """The model's effects and errors, the limits, and whether they allow the guarantee."""
    fit, signals = fitted.fit, fitted.fit.model.signals
    lines = [
        _heading(fitted),
        *_effects(fit),
        "",
        "Root mean square error on samples {} to {}, ".format(*fit.held_out)
        + ("when fitted to the others alone:" if fit.refitted else "which were not fitted:"),
        *_errors(fit),
        "",
        "Limits:" if fit.refitted else "Guessed limits:",
        *_limits(fitted),
        "",
    ]
    if evidence := fitted.evidence:
        lines += [
            f"The disturbance bounds cover the whole log. Those from samples {fit.fitted[0]} to "
            f"{fit.fitted[1]} alone were left on {evidence.left} of the other {evidence.steps} steps "
            f"({evidence.left / evidence.steps:.2%}). Expect breaches about as often."
        ]
    say("\n".join(lines))
    for warning in fit.warnings:
        logger.warning("%s", warning)
    backup = loops_in_words(signals.states, signals.inputs, fitted.backup)
    say("\n".join([*_verdict(fitted), f"If the model proves wrong, {backup}."]))
    say(f"Wrote {output}." + ("" if fit.refitted else " Put your own values on the lines marked CHECK."))
    if not fit.refitted:
        say(
            f"Or give them with --limit, as in --limit {fit.model.signals.states[0]}=LOW:HIGH, "
            "and `fit` searches for a model that certifies them."
        )


def _heading(fitted: Fitted) -> str:
    fit, log = fitted.fit, fitted.source.log
    every = f", one every {spell_duration(log.sample_time)}" if log.sample_time else ""
    if fitted.evidence is None:
        return f"Fitted samples {fit.fitted[0]} to {fit.fitted[1]} of {len(log.values)}{every}."
    observer = f"an observer with p = {fit.model.p:g}" if fit.model.p else "no observer"
    return (
        f"Of {fitted.evidence.tried} models, chose one with {counted(fit.model.lags, 'lag')} and {observer}, "
        f"fitted to {len(log.values)} samples{every}."
    )


def _verdict(fitted: Fitted) -> list[str]:
    signals = fitted.fit.model.signals
    outside = unvisited(signals, fitted.draft.limits.states, signals.split(fitted.seen)[0])
    if fitted.certified and not (outside and fitted.fit.refitted):
        eased = fitted.wishes.widest(signals.states)
        lines = ["These limits have a certified invariant set, so the guarantee is available."]
        if unseen := unvisited(signals, eased, signals.split(fitted.seen)[0]):
            lines += [
                f"It does not cover the setback's {' or '.join(unseen)}, which is outside all of the log."
            ]
        return lines
    if fitted.certified:
        return [
            f"The model has an invariant set, but nothing is promised of {' or '.join(outside)}: "
            "that is outside all of the log, where the model is not known to hold."
        ]
    lines = [
        f"With these limits, {fitted.draft.no_set}",
        'The file selects backup mode (method = "none"), which has no guarantee.',
    ]
    if fitted.source.log.sample_time is None:
        lines.append(
            "The log has no time. Give the spacing of its rows with --row-time, "
            + ("so that slower sampling can be tried." if fitted.fit.refitted else "and it can be resampled.")
        )
    return lines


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


def _limits(fitted: Fitted) -> list[str]:
    signals, limits = fitted.fit.model.signals, fitted.draft.limits
    sides = [*limits.states.T, *limits.inputs.T, *limits.known.T]
    rows = []
    for name, (low, high) in zip(signals.names, sides, strict=True):
        given = name in signals.states or (fitted.wishes.box([name])[:, 0] == (low, high)).all()
        origin = ", from the log" if fitted.fit.refitted and not given else ""
        rows.append([name, f"{low:.10g} to {high:.10g}{origin}"])
    for name, (low, high) in zip(signals.states, limits.W.T, strict=True):
        rows.append([f"disturbance of {name}", f"±{high:g}" if low == -high else f"{low:g} to {high:g}"])
    return _aligned(rows)


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
