"""The commented problem file for a fit."""

import json
import textwrap
from dataclasses import dataclass

import numpy as np

from online.design import Backup
from online.design.plant import Array
from online.design.settings import Settings
from precompute.fit.identification import HORIZON, Fit
from precompute.fit.limits import Limits
from precompute.fit.model import Signals
from precompute.fit.settings import BIAS_GAIN, eta, horizon, set_count
from precompute.fit.wishes import NO_WISHES, Wishes
from precompute.logs import Log, LogOptions
from precompute.problem.regions import is_name

WIDTH = 100
_SIDES = ("lower", "upper")
_CONDITION = "the guarantee holds only within this"


@dataclass(frozen=True, eq=False)
class Source:
    """A log, and how `sets` is to find and read it."""

    log: Log
    path: str | tuple[str, ...]  # relative to the problem file
    options: LogOptions
    resample: bool

    @property
    def paths(self) -> tuple[str, ...]:
        return (self.path,) if isinstance(self.path, str) else self.path

    @property
    def nameable(self) -> bool:
        """Whether a problem file can hold the paths."""
        return all(map(is_name, self.paths))


def problem_text(
    fit: Fit, source: Source, limits: Limits, no_set: str | None = None, wishes: Wishes = NO_WISHES
) -> str:
    """`no_set` says why the limits leave no invariant set, and selects backup mode."""
    tables = [
        _preamble(fit, source),
        _model(fit, source.log.sample_time),
        *_regions(fit, source.log.values, limits, wishes),
        _disturbance(fit, limits, wishes),
        _price(fit, wishes) if wishes.priced else _cost(fit, source.log.values, limits),
        _controller(fit, limits, no_set, wishes),
        _sets(fit, limits, no_set, wishes),
        _calibration(fit, source),
    ]
    return "\n\n".join("\n".join(lines) for lines in tables if lines) + "\n"


def _preamble(fit: Fit, source: Source) -> list[str]:
    rows = "all" if fit.refitted else "samples {} to {}".format(*fit.fitted)
    guesses = "Each line marked CHECK is a guess from the log. Put in your own value before you deploy."
    return [
        *_comment(f"Fitted by `dadmpc fit` to {rows} of {', '.join(source.paths)}."),
        *([] if fit.refitted else _comment(guesses)),
        *(line for text in source.log.notes + fit.warnings for line in ["#", *_comment(text)]),
    ]


def _model(fit: Fit, sample_time: float | None) -> list[str]:
    model = fit.model
    lines = ["[model]", "# x⁺ = A x + B u + E d + c + w, with a row for each state."]
    if model.lags:
        lines += _comment(
            "Each list of lags acts on the values one, two, … steps back. The controller remembers those."
        )
    for key, gains in zip("ABE", model.signals.split(model.gains), strict=True):
        if gains.size:
            lines.append(f"{key} = {_array(gains[0])}")
        if gains[1:].size:
            lines.append(f"{key}_lags = {_array(gains[1:])}")
    lines.append(f"c = {_array(model.c)}")
    if model.p:
        lines += _comment(f"The observer: {model.p:.0%} of each error is noise, and is gone a step later.")
        lines.append(f"G_lags = {_array(0.0 - model.p * np.eye(len(model.c))[None])}")
    if sample_time is None:
        return [
            *lines,
            "# The log does not give the seconds between its rows: `fit` takes them as --row-time.",
        ]
    return [*lines, f"sample_time = {_number(sample_time)}  # seconds: call the controller this often"]


def _regions(fit: Fit, values: Array, limits: Limits, wishes: Wishes) -> list[list[str]]:
    signals = fit.model.signals
    x, u, d = signals.split(values)

    def region(heading: str, names: tuple[str, ...], seen: Array, box: Array, meaning: str) -> list[str]:
        ranges = (
            f"{n} from {np.nanmin(v):.6g} to {np.nanmax(v):.6g}" for n, v in zip(names, seen.T, strict=True)
        )
        wished = (box == wishes.box(names)).all() and not wishes.limits.keys().isdisjoint(names)
        mark = "" if wished else f"  # {'from the log' if fit.refitted else 'CHECK'}: {meaning}"
        return [
            f"[{heading}]",
            f"names = {_value(names)}",
            *_comment(f"The log has {', '.join(ranges)}."),
            *_bounds(box, mark),
        ]

    states = region("states", signals.states, x, limits.states, "what you want kept")
    if np.isinf(limits.states).any() and not fit.refitted:
        states += _comment(
            "A side is left open where the inputs could not hold it against the worst disturbance."
        )
    if wishes.setback:
        for key, wide, usual in zip(_SIDES, wishes.widest(signals.states), limits.states, strict=True):
            if (wide != usual).any():
                states.append(f"setback_{key} = {_array(wide)}  # the widest that a schedule may give")
    for key, side in zip(_SIDES, wishes.preferred(signals.states), strict=True):
        if np.isfinite(side).any():
            states.append(f"preferred_{key} = {_array(side)}  # the plan keeps this if it can; not certified")
    if (noise := wishes.noises(signals.states)).any():
        states.append(f"noise = {_array(noise)}  # the most by which a reading is off")
    inputs = region("inputs", signals.inputs, u, limits.inputs, "what the equipment can do")
    if wishes.set_point_of:
        held = tuple(wishes.set_point_of.get(name, "") for name in signals.inputs)
        inputs.append(f"set_point_of = {_value(held)}  # send step.set_point to that state's thermostat")
    return [
        states,
        inputs,
        region("known", signals.known, d, limits.known, _CONDITION) if d.size else [],
    ]


def _disturbance(fit: Fit, limits: Limits, wishes: Wishes) -> list[str]:
    names = fit.model.signals.states
    if fit.refitted:
        origin = f"{limits.margin:g} times the extreme one-step errors in the whole log, each side on its own"
    else:
        largest = ", ".join(f"{e:.3g} for {name}" for name, e in zip(names, fit.largest_error, strict=True))
        origin = f"{limits.margin:g} times the largest one-step error in the log, which is {largest}"
    return [
        "[disturbance]",
        *_comment(f"About {origin}."),
        *_bounds(limits.W, f"  # {'' if fit.refitted else 'CHECK: '}{_CONDITION}"),
        *(["measured = true  # the sensors' noise is part of these"] if wishes.noises(names).any() else []),
    ]


def _bounds(box: Array, mark: str) -> list[str]:
    return [f"{key} = {_array(side)}{mark}" for key, side in zip(_SIDES, box, strict=True)]


def _price(fit: Fit, wishes: Wishes) -> list[str]:
    signals, lines = fit.model.signals, ["[cost]"]
    for key, each, names in [("price", "input", signals.inputs), ("state_price", "state", signals.states)]:
        if (price := wishes.prices(names)).any():
            lines.append(
                f"{key} = {_array(price)}  # of a unit of each {each} for a step; a step may give another"
            )
    if wishes.prices(signals.inputs).any():
        lines.append('S = "auto"  # a small cost on each change of an input, which keeps it calm')
    return lines


def _cost(fit: Fit, values: Array, limits: Limits) -> list[str]:
    """Bryson's rule: each signal is weighed by one over the square of its size."""
    x, u, _ = fit.model.signals.split(values)
    radius = (np.nanmax(x, axis=0) - np.nanmin(x, axis=0)) / 2
    aim, size, origin = np.nanmedian(x, axis=0), np.nanmax(np.abs(u), axis=0), "CHECK: the median in the log"
    if fit.refitted:
        band = np.isfinite(limits.states).all(axis=0)
        box = np.where(band, limits.states, 0.0)
        inside = limits.states + np.outer([1, -1], fit.largest_error)
        aim = np.where(band, box.mean(axis=0), np.clip(aim, *inside))
        radius = np.where(band, np.minimum(radius, np.ptp(box, axis=0) / 2), radius)
        origin = "the middle of the limits, or else the log's median, kept inside them"
    Q, R = (np.diag([float(f"{s**-2:.2g}") for s in sizes]) for sizes in (radius, size))
    digits = 2 - np.floor(np.log10(radius)).astype(int)
    reference = np.array([round(float(m), int(n)) for m, n in zip(aim, digits, strict=True)])
    return [
        "[cost]",
        *_comment(
            "(x − reference)ᵀ Q (x − reference) + uᵀ R u + priceᵀ u. Missing the reference by half a state's "
            "range costs as much as an input at full power. "
            "To pay only for energy, set Q to zero and give a price."
        ),
        f"reference = {_array(reference)}  # {origin}",
        f"Q = {_array(Q)}",
        f"R = {_array(R)}",
        *(['input_reference = "auto"  # R weighs the distance from the input that holds it'] * fit.refitted),
        'terminal = "riccati"',
        f"# price = {_array(np.ones(u.shape[1]))}",
    ]


def _controller(fit: Fit, limits: Limits, no_set: str | None, wishes: Wishes) -> list[str]:
    mark = "CHECK: " if wishes.alpha is None and not fit.refitted else ""
    alpha = Settings.alpha if wishes.alpha is None else wishes.alpha
    return [
        "[controller]",
        f"horizon = {horizon(fit.model, wishes) if fit.refitted else HORIZON}",
        f"alpha = {_number(alpha)}  # {mark}the share of steps that may be out of bounds",
        *(_for_a_setback(fit, limits, wishes, alpha) if fit.refitted and not no_set else []),
        'bound = "robust"',
        'gains = "fixed"',
    ]


def _for_a_setback(fit: Fit, limits: Limits, wishes: Wishes, alpha: float) -> list[str]:
    lines = []
    if slow := eta(set_count(fit.model, limits, wishes), alpha):
        lines.append(f"eta = {slow:g}  # slow, so that the account saves up for the way back from a setback")
    if wishes.setback and fit.model.p:
        lines.append(
            f"bias_gain = {BIAS_GAIN:g}  # an observer's errors come in runs, and the plan follows them"
        )
    return lines


def _sets(fit: Fit, limits: Limits, no_set: str | None, wishes: Wishes) -> list[str]:
    lines = ["[sets]", *([f"count = {set_count(fit.model, limits, wishes)}"] if fit.refitted else [])]
    if no_set is None:
        return [*lines, 'method = "auto"']
    return [
        *lines,
        *_comment(f"Backup mode, with NO GUARANTEE. With the limits above, {no_set}"),
        *([] if fit.refitted else _comment('Once you have put in the real limits, try method = "auto".')),
        'method = "none"',
    ]


def _calibration(fit: Fit, source: Source) -> list[str]:
    lines = ["[calibration]"]
    if source.nameable:
        lines.append(f"log = {_value(source.path)}  # relative to this file")
    else:
        lines += _comment(
            "The log's path has characters that this file cannot hold: give it to `sets --log`."
        )
    if not fit.refitted:
        lines.append(f"rows = {list(fit.held_out)}  # the samples that were not fitted")
    if source.resample:
        lines.append("resample = true")
    if options := source.options.given():
        lines += ["", "[calibration.format]", *(f"{key} = {_value(value)}" for key, value in options.items())]
    return lines


def backup_text(signals: Signals, backup: Backup) -> str:
    """The table to add to a problem file."""
    lines = ["", "[backup]"]
    if not backup.gain.any():
        lines += _comment("No PI loop stabilises this model, so the controller never hands over to one.")
        return "\n".join([*lines, f"raises = {_value(('',) * len(backup.gain))}", ""])
    lines += _comment(
        "PI loops, which take over if the model proves wrong. Keep them if you replace [model]."
    )
    states = [signals.states[int(i)] for i in backup.state]
    for key, sign in ("raises", 1), ("lowers", -1):
        if (acts := sign * backup.gain > 0).any():
            names = tuple(state * each for state, each in zip(states, acts.tolist(), strict=True))
            lines.append(f"{key} = {_value(names)}  # the state that more of each input {key}")
    for key, values, digits, meaning in [
        ("gain", np.abs(backup.gain), 3, "of the input, for each unit by which the state misses its aim"),
        ("integral_time", backup.integral_time, 3, "samples"),
        ("start", backup.start, 3, "of the input"),
        ("aim", backup.aim, 5, "of the state"),
    ]:
        lines.append(f"{key} = {_array(np.array([float(f'{v:.{digits}g}') for v in values]))}  # {meaning}")
    return "\n".join([*lines, ""])


def _comment(text: str) -> list[str]:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return [f"# {line}" for line in textwrap.wrap(printable, WIDTH - 2, break_on_hyphens=False)]


def _value(value: object) -> str:
    """TOML shares JSON's lists and escapes, but wants DEL escaped too."""
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, tuple) and len(text) > WIDTH:
        return "[\n" + "".join(f"    {_value(entry)},\n" for entry in value) + "]"
    return text


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _array(array: Array, indent: str = "") -> str:
    if array.ndim == 1:
        return f"[{', '.join(map(_number, array))}]"
    if len(array) == 1:
        return f"[{_array(array[0], indent)}]"
    inner = indent + "    "
    return "[\n" + "".join(f"{inner}{_array(part, inner)},\n" for part in array) + f"{indent}]"
