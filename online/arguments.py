"""The checks on what the caller passes to a step."""

import reprlib
from dataclasses import dataclass
from math import hypot
from numbers import Integral
from operator import is_
from typing import Any

import numpy as np

from online.design import Design
from online.design.plant import Array, Plant
from online.errors import InputError
from online.guarantee.schedule import foresight, refuse_narrower, relaxation
from online.policy.situation import OUTWARD, Outlook, refuse_unplanned, usual_outlook

_HUGE = 1e20  # larger readings are cut to this, so that no product overflows
_FLOAT = np.dtype(float)
_LAST_SAMPLE = 2**63 - 1
_NONE_GIVEN = (None,) * len(Outlook._fields)
_PRICE, _LOWER, _UPPER = map(Outlook._fields.index, ("price", "lower", "upper"))
_SWITCHED = (
    _PRICE,
    _LOWER,
    _UPPER,
    Outlook._fields.index("state_price"),
)  # a change of these ends a steady plan


@dataclass(slots=True)
class Request:
    """The arguments of a step, checked."""

    y: Array | None  # None for a missed sample
    known: Array  # now
    outlook: Outlook
    steady: bool  # as in a `Situation`
    lower: Array | None  # the bounds in force now, or None for those of X
    upper: Array | None
    promises: Array | None  # for sets that follow a schedule: the bounds given, as a relaxation
    applied: Array | None
    sample: int | None


def read_vector(label: str, value: Any, names: tuple[str, ...]) -> Array:
    """One finite number for each name, as a new array."""
    vector = _numbers(label, value)
    if vector.shape != (len(names),):
        if vector.size != len(names) or vector.size not in (1, *vector.shape):
            raise InputError(
                f"{label} has shape {vector.shape}. Give one value for each of: {', '.join(names)}."
            )
        vector = vector.ravel()
    if not hypot(*vector.tolist()) < _HUGE:
        return _finite(label, vector, names)
    return vector


def samples_skipped(sample: int | None, last: int | None) -> int:
    """How many samples lie between the last and this one, or −1 if they are the same."""
    if sample is None or last is None:
        return 0
    if sample < last:
        raise InputError(f"sample is {sample}, but sample {last} has been answered. Go on from {last + 1}.")
    return sample - last - 1


def read_sample(sample: Any) -> int:
    if isinstance(sample, float) and sample.is_integer():
        sample = int(sample)
    if isinstance(sample, bool) or not isinstance(sample, Integral) or abs(int(sample)) > _LAST_SAMPLE:
        raise InputError(f"sample is {reprlib.repr(sample)}. Give a whole number that grows by one a sample.")
    return int(sample)


def read_history(plant: Plant, x: Any, u: Any, known: Any) -> list[Array]:
    """The measurements, inputs and known signals of a history, each with a row a sample."""
    if known is None and plant.known.size:
        raise InputError(f"known is missing. Give a row of {', '.join(plant.known.names)} for each sample.")
    signals = [("x", x, plant.states.names[: plant.measured]), ("u", u, plant.inputs.names)]
    if known is not None and (plant.known.size or _numbers("known", known).size):
        signals.append(("known", known, plant.known.names))
    parts = [_finite(label, _rows(label, value, names), names) for label, value, names in signals]
    if len({len(part) for part in parts}) > 1:
        lengths = ", ".join(
            f"{label} has {len(part)}" for (label, _, _), part in zip(signals, parts, strict=True)
        )
        raise InputError(f"The history's rows differ in number: {lengths}. Give each a row for every sample.")
    return [*parts, np.zeros((len(parts[0]), 0))][:3]


class RequestReader:
    """Turns the arguments of a step into a `Request`, whose bounds are drawn in by any noise."""

    def __init__(self, design: Design) -> None:
        self._plant = plant = design.plant
        self._promising, self.foresight = bool(design.sets and design.sets.setback), foresight(design)
        self._measured = plant.states.names[: plant.measured]
        self._cost, self.usual = design.cost, usual_outlook(design)
        self._names = plant.known.names, self._measured, plant.inputs.names, *[self._measured] * 5

    def reading(self, x: Any) -> Array:
        return read_vector("x", x, self._measured)

    def read(self, y: Array | None, forecasts: tuple[Any, ...], applied: Any, sample: Any) -> Request:
        """`forecasts` are in the order of an `Outlook`, with None for each that is not given."""
        plant, usual = self._plant, self.usual
        if forecasts[0] is None and plant.known.names:
            raise InputError(f"known is missing. Give the present {', '.join(plant.known.names)}.")
        outlook, given, steady = usual, {}, True
        if not all(map(is_, forecasts, _NONE_GIVEN)):
            given = {i: self._checked(i, value) for i, value in enumerate(forecasts) if value is not None}
            rows = list(usual)
            for i, value in given.items():
                rows[i] = _held(value, usual[i])
            if self._cost.price_level is not None:
                steady = not any(_varies(rows[i]) for i in _SWITCHED if i in given)
            if self._cost.efficiency is not None:
                rows[_PRICE] = _held(self._cost.paid(rows[_PRICE], rows[0]), usual.price)
            outlook = Outlook(*rows)
        return Request(
            y,
            outlook.known[0],
            outlook,
            steady,
            outlook.lower[0] if _LOWER in given else None,
            outlook.upper[0] if _UPPER in given else None,
            self._promises(given.get(_LOWER), given.get(_UPPER)) if self._promising else None,
            None if applied is None else read_vector("applied", applied, plant.inputs.names),
            None if sample is None else read_sample(sample),
        )

    def _checked(self, i: int, value: Any) -> Array:
        """The rows of forecast i that can be used. They are finite, but for a bound that is lifted."""
        plant, label, names = self._plant, Outlook._fields[i], self._names[i]
        outward = OUTWARD.get(label, 0)
        rows = _rows(label, value, names)[: self.foresight if i in (_LOWER, _UPPER) else len(self.usual[i])]
        if not np.vdot(rows, rows) < _HUGE:
            unbounded = np.isinf(rows) & (outward * np.sign(rows) > 0)
            rows = np.where(unbounded, rows, _finite(label, np.where(unbounded, 0, rows), names))
        if i in (_LOWER, _UPPER):
            refuse_narrower(plant, label, rows, " in row {}")
            return rows if plant.noise is None else rows - outward * plant.noise
        if outward:
            refuse_unplanned(names, label, rows, self.usual[i][0])
        return rows

    def _promises(self, *bounds: Array | None) -> Array:
        """A side with no rows says that the present bound is X's, and nothing of later ones."""
        plant = self._plant.as_read
        given = np.full((self.foresight, 2, plant.measured), np.nan)
        given[0] = plant.states.lower[: plant.measured], plant.states.upper[: plant.measured]
        for side, rows in enumerate(bounds):
            if rows is not None:
                given[: len(rows), side] = rows
        return relaxation(plant, given)


def _rows(label: str, value: Any, names: tuple[str, ...]) -> Array:
    """One value for each name, or a row of them for each of several steps."""
    rows = _numbers(label, value)
    if not names:
        if rows.size:
            raise InputError(f"{label} was given, but this plant has no known signals. Leave it out.")
        return np.zeros((1, 0))
    if rows.ndim < 2:
        rows = rows.reshape(-1, 1) if len(names) == 1 else rows.reshape(1, -1)
    if rows.ndim != 2 or rows.shape[1] != len(names) or not len(rows):
        raise InputError(
            f"{label} has shape {np.shape(value)}. Give one value for each of {', '.join(names)}, "
            "or a row of such values for each step."
        )
    return rows


def _held(rows: Array, usual: Array) -> Array:
    """`usual` with its first columns replaced by the rows, whose last is held."""
    forecast = rows = rows[: len(usual)]
    if rows.shape != usual.shape:
        forecast = usual.copy()
        forecast[: len(rows), : rows.shape[1]] = rows
        forecast[len(rows) :, : rows.shape[1]] = rows[-1]
    forecast.flags.writeable = False
    return forecast


def _varies(rows: Array) -> bool:
    """Whether the rows differ by more than rounding."""
    rounded = rows.astype(np.float32)
    return bool(np.count_nonzero(rounded != rounded[0]))


def _numbers(label: str, value: Any) -> Array:
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        return value.copy()
    try:
        array = np.array(value.astype(float).filled(np.nan) if hasattr(value, "filled") else value)  # masked
        if array.dtype.kind in "fiu" or (array.dtype == object and all(map(_is_number, array.flat))):
            return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{label} is not a list of numbers, or its rows differ in length: {str(value)[:60]}")


def _is_number(item: Any) -> bool:
    return hasattr(item, "__float__") and not isinstance(item, bool | str)


def _finite(label: str, values: Array, names: tuple[str, ...]) -> Array:
    if not np.isfinite(values).all():
        place = tuple(np.argwhere(~np.isfinite(values))[0])
        missed = "; for a sample with no measurement, call coast" if label == "x" and values.ndim == 1 else ""
        raise InputError(
            f"{label} holds {values[place]} for {names[place[-1]]}. Give a finite number{missed}."
        )
    return np.clip(values, -_HUGE, _HUGE)
