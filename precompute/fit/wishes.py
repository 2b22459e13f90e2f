"""What the user asks of the controller: limits, a setback, the sensors' noise, a cost and α."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from online.design.plant import Array
from online.design.settings import Settings
from online.errors import InputError
from precompute.fit.model import Signals
from precompute.logs.header import plain

Range = tuple[float | None, float | None]  # None, like an infinity, leaves a side open
_OPEN = -np.inf, np.inf


@dataclass(frozen=True)
class Wishes:
    """Each is keyed by a signal's name."""

    limits: Mapping[str, Range] = field(default_factory=dict)
    setback: Mapping[str, Range] = field(default_factory=dict)
    noise: Mapping[str, float] = field(default_factory=dict)
    minimise: Sequence[str] = ()
    alpha: float | None = None
    maximise: Sequence[str] = ()
    prefer: Mapping[str, Range] = field(default_factory=dict)
    raises: Sequence[str] = ()
    lowers: Sequence[str] = ()
    set_point_of: Mapping[str, str] = field(default_factory=dict)

    def checked(self, signals: Signals) -> "Wishes":
        """The same with each name spelt as in `signals`, or an InputError."""

        def priced(flag: str, names: Sequence[str]) -> tuple[str, ...]:
            among = signals.states + signals.inputs
            return tuple(_by_name(flag, dict.fromkeys(names), among, "--states or --inputs"))

        def pushing(flag: str, names: Sequence[str]) -> tuple[str, ...]:
            among = signals.inputs + signals.known
            return tuple(_by_name(flag, dict.fromkeys(names), among, "--inputs or --known"))

        held = _by_name("--set-point-of", self.set_point_of, signals.inputs, "--inputs")
        for name, state in held.items():
            (held[name],) = _by_name("--set-point-of", {state: None}, signals.states, "--states")
        wishes = replace(
            self,
            limits=_by_name("--limit", self.limits, signals.names, "--states, --inputs or --known"),
            setback=_by_name("--setback", self.setback, signals.states, "--states"),
            noise=_by_name("--noise", self.noise, signals.states, "--states"),
            minimise=priced("--minimise", self.minimise),
            maximise=priced("--maximise", self.maximise),
            prefer=_by_name("--prefer", self.prefer, signals.states, "--states"),
            raises=pushing("--raises", self.raises),
            lowers=pushing("--lowers", self.lowers),
            set_point_of=held,
        )
        if self.alpha is not None:
            Settings(alpha=self.alpha)
        for name in set(wishes.minimise) & set(wishes.maximise):
            raise InputError(f"--minimise and --maximise both name {name}. Keep one.")
        for name in set(wishes.raises) & set(wishes.lowers):
            raise InputError(f"--raises and --lowers both name {name}. Keep one.")
        for flag, ranges in (("--limit", wishes.limits), ("--prefer", wishes.prefer)):
            for name, sides in ranges.items():
                low, high = _filled(sides, _OPEN)
                if not low < high:
                    raise InputError(
                        f"{flag} {name}={low:g}:{high:g} leaves no room. Give the lower limit first."
                    )
        for name, noise in wishes.noise.items():
            if not 0 <= noise < np.ptp(wishes.box([name])) / 2:
                raise InputError(
                    f"--noise {name}={noise:g} must be 0 or more, and under half the width of its limits."
                )
        for name in wishes.setback:
            usual, wide = wishes.box([name])[:, 0], wishes.widest([name])[:, 0]
            if not (wide[0] <= usual[0] and usual[1] <= wide[1]) or np.isinf(usual).all():
                raise InputError(
                    f"--setback {name} must widen a --limit on {name}. "
                    "Give the schedule's tightest bounds with --limit, and its widest with --setback."
                )
        return wishes

    @property
    def priced(self) -> bool:
        return bool(self.minimise or self.maximise)

    def prices(self, names: Sequence[str]) -> Array:
        return np.array([(name in self.minimise) - (name in self.maximise) for name in names], dtype=float)

    def directions(self, names: Sequence[str]) -> Array:
        """1 for a signal that raises its state, −1 for one that lowers it, and 0 where that is not said."""
        return np.array([(name in self.raises) - (name in self.lowers) for name in names], dtype=float)

    def preferred(self, names: Sequence[str]) -> Array:
        """The preferred bounds of these states, as (2, size)."""
        return np.transpose([_filled(self.prefer.get(name, (None, None)), _OPEN) for name in names])

    def box(self, names: Sequence[str], guess: Array | None = None) -> Array:
        """The limits of these signals, as (2, size). One with none is open, or as in `guess`."""
        box = np.outer(_OPEN, np.ones(len(names))) if guess is None else guess.copy()
        for i, name in enumerate(names):
            if name in self.limits:
                box[:, i] = _filled(self.limits[name], _OPEN)
        return box

    def noises(self, names: Sequence[str]) -> Array:
        return np.array([self.noise.get(name, 0.0) for name in names], dtype=float)

    def widest(self, names: Sequence[str]) -> Array:
        """The limits of these states under the setback. A side that it leaves empty stays as it is."""
        usual = zip(names, self.box(names).T, strict=True)
        return np.transpose([_filled(self.setback.get(name, (None, None)), sides) for name, sides in usual])


NO_WISHES = Wishes()


def _filled(sides: Range, otherwise: Sequence[float]) -> list[float]:
    return [other if side is None else side for side, other in zip(sides, otherwise, strict=True)]


def _by_name(flag: str, values: Mapping[str, Any], names: Sequence[str], among: str) -> dict[str, Any]:
    """Case and spaces do not count, as in a log's header."""
    spellings = {plain(name): name for name in names}
    found: dict[str, Any] = {}
    for given, value in values.items():
        if (name := spellings.get(plain(given))) is None:
            close = difflib.get_close_matches(given, names, n=1)
            hint = f"Did you mean {close[0]}?" if close else f"Those are {', '.join(names)}."
            raise InputError(f"{flag} names {given}, which is not among {among}. {hint}")
        if name in found:
            raise InputError(f"{flag} names {name} twice. Keep one.")
        found[name] = value
    return found
