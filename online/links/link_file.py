"""A link file: which point is which signal, and what to do when one fails (docs/connect.md)."""

import math
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from online.design import Design
from online.design.scales import input_scale
from online.links.forecast import Forecast, read_forecast
from online.links.link import PROTOCOLS, Link, make_link
from online.links.plant_loops import held_state, with_plant_loops
from online.links.plausible import plausible_ranges
from online.links.points import HOLD, RELEASE, Output, Point
from online.links.table import Table
from online.weekly import WeeklySchedule

MAX_AGE = 1.5  # sample times: a sensor that reports once a sample may be a little late, but not skip one
MAX_MISSED = 3
LOG_TIME = 60.0  # seconds between the rows of a log, where there is no artifact

_TOLERANCE = 0.01  # of an input's scale, which is half its range
_BACKUPS = ("controller", "plant")
_SAMPLE_TIMES = (1e-3, 1e7)  # seconds


class LinkFile:
    """All of it is checked here, and nothing is connected. With no design, it serves logging alone.

    Its `design` is the one to control with: that of the artifact, with the file's thermostats.
    """

    def __init__(self, path: Path, design: Design | None, controlling: bool) -> None:
        top = Table.from_file(path)
        self.design, self._controlling = design, controlling
        self.sample_time = _sample_time(top, design)
        self.max_missed: int = top.whole("max_missed", 0, 10**9, MAX_MISSED)
        week = top.path("schedule")
        self.schedule = WeeklySchedule.from_file(design, week) if week and design else None
        self.align = top.flag("align", week is not None or design is None)
        self.own_backup = top.choice("backup", _BACKUPS, _BACKUPS[0]) == "plant"
        tables = {key: top.table(key) for key in (*PROTOCOLS, "read", "write", "forecast")}
        top.finish()
        self.links: dict[str, Link] = {
            key: make_link(key, tables[key], self.sample_time) for key in PROTOCOLS if key in top.values
        }
        read, write, forecast = tables["read"], tables["write"], tables["forecast"]
        ranges = plausible_ranges(design) if design else {}
        self.sensors = {name: self._sensor(_entry(read, name), ranges.get(name)) for name in read.values}
        self.outputs = {name: self._output(name, _entry(write, name)) for name in write.values}
        self.forecasts: dict[str, Forecast] = {}
        if twice := self.sensors.keys() & self.outputs.keys():
            write.refuse(
                f"{min(twice)} is under [read] too. To read an input back, give it a feedback point."
            )
        if design:
            scheduled = self.schedule.known_names if self.schedule else ()
            _require(read, [name for name in ranges if name not in scheduled])
            _require(write, list(design.plant.inputs.names))
            self._check_safe(write, design)
            self.design = with_plant_loops(design, self.outputs, self.own_backup, write)
            for name in forecast.values:
                self.forecasts[name] = read_forecast(
                    name, _entry(forecast, name), design, self.sample_time, self.links.get("mqtt")
                )
        elif not self.sensors:
            read.refuse("there is no point. Give one for each signal that you want to log.")

    def _point(self, table: Table, written: bool) -> Point:
        named = [protocol for protocol in PROTOCOLS if protocol in table.values]
        if len(named) != 1:
            table.refuse('name one of mqtt, modbus and bacnet, as in { mqtt = "office/room" }.')
        if named[0] not in self.links:
            table.refuse(f"{named[0]} has no server. Add [{named[0]}] with its host.")
        channel = self.links[named[0]].channel(table, written)
        scale, offset = (Fraction(repr(table.number(*key))) for key in (("scale", 1.0), ("offset", 0.0)))
        if not scale:
            table.refuse("scale is 0. Give what one unit of the device is in the model's units.")
        return Point(channel, scale, offset)

    def _sensor(self, table: Table, usual: tuple[float, float] | None = None) -> Point:
        low, high = usual or (-math.inf, math.inf)
        point = replace(
            self._point(table, written=False),
            max_age=table.number("max_age", MAX_AGE * self.sample_time, positive=True, inf=True),
            plausible=(table.number("min", low, inf=True), table.number("max", high, inf=True)),
            takes_retained="mqtt" not in table.values or table.flag("retained", True),
        )
        if point.plausible[0] >= point.plausible[1]:
            table.refuse("min is not below max. Give the range in which a reading can be true.")
        table.finish()
        return point

    def _output(self, name: str, table: Table) -> Output:
        point, feedback = self._point(table, written=True), _entry(table, "feedback")
        plant, (low, high), tolerance = self.design and self.design.plant, (-math.inf, math.inf), 0.0
        if plant and name in plant.inputs.names:
            i = plant.inputs.names.index(name)
            (low, high), tolerance = plant.inputs.extent[:, i].tolist(), _TOLERANCE * input_scale(plant)[i]
        margin = 2 * (high - low) or math.inf  # as for a known signal
        plausible = low - margin, high + margin
        if state := table.text(
            "set_point_of", self.design and held_state(self.design, name), "the name of a measured state"
        ):
            if plant:
                table.choice("set_point_of", plant.states.names[: plant.measured], state)
            if not (feedback.values and table.values.keys() >= {"min", "max"}):
                table.refuse("a set point needs min and max, and a feedback point for the input that acts.")
            low, high = table.number("min"), table.number("max")
        output = Output(
            name,
            replace(point, plausible=plausible),
            self._sensor(feedback, plausible) if feedback.values else None,
            _safe(table, point),
            table.number("tolerance", tolerance),
            (low, high),
            state,
        )
        table.finish()
        if plant and name in plant.inputs.names:
            self._check_output(table, output)
        return output

    def _check_output(self, table: Table, output: Output) -> None:
        point, safe, (low, high) = output.point, output.safe, output.limits
        limits = f"{'min and max' if output.set_point_of else 'the limits of the input'}, {low:g} to {high:g}"
        if low > high:
            table.refuse("min is above max. Give the range that the set point may take.")
        if safe is None and self._controlling:
            table.refuse(f'safe is missing. Give the value to leave when control stops, or "{HOLD}".')
        if isinstance(safe, float) and not low <= safe <= high:
            table.refuse(f"safe is {safe:g}, outside {limits}. Give a value within them.")
        least, most = point.channel.span
        for value in filter(math.isfinite, (low, high)):
            if not least - 0.5 <= point.raw(value) <= most + 0.5 or not output.near(value):
                table.refuse(f"the point cannot hold {value:g}, within {limits}. Check scale and type.")

    def _check_safe(self, write: Table, design: Design) -> None:
        U = design.plant.inputs
        safe = [None if self.outputs[name].set_point_of else self.outputs[name].safe for name in U.names]
        if all(isinstance(value, float) for value in safe) and not U.contains(np.array(safe)):
            write.refuse("the safe values together break a row of [inputs]. Give values that keep to all.")


def _safe(table: Table, point: Point) -> float | str | None:
    usual = RELEASE if point.channel.can_release else None
    safe = table.take("safe", (int, float, str), f'a number, "{RELEASE}" or "{HOLD}"', usual)
    if safe == RELEASE and not usual:
        table.refuse("only a BACnet point with a priority can be released. Give a priority, or a safe value.")
    if isinstance(safe, str):
        return table.choice("safe", (RELEASE, HOLD), safe)
    return table.number("safe", None)


def _entry(table: Table, name: str) -> Table:
    return table.table(name, ', as in { mqtt = "office/room" }')


def _require(table: Table, names: list[str]) -> None:
    if missing := [name for name in names if name not in table.values]:
        table.refuse(f"{missing[0]} has no point. The artifact needs one for each of: {', '.join(names)}.")


def _sample_time(top: Table, design: Design | None) -> float:
    own = design.plant.sample_time if design else None
    given = top.number("sample_time", own if design else LOG_TIME, positive=True)
    if given is None:
        top.refuse(
            "sample_time is missing, and the artifact has none. Write it first in the file, in seconds."
        )
    if own and not math.isclose(given, own):
        top.refuse(f"sample_time is {given:g} s, but the model's is {own:g} s. Leave it out.")
    if not _SAMPLE_TIMES[0] <= given <= _SAMPLE_TIMES[1]:
        top.refuse(
            f"the sample time is {given:g} s. A link serves {_SAMPLE_TIMES[0]:g} to {_SAMPLE_TIMES[1]:g} s."
        )
    return own or given
