"""Forecasts of known signals and prices, from an MQTT topic or from a file that another program renews."""

import csv
import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from online.design import Design
from online.design.plant import Array
from online.links import payload
from online.links.clock import uptime
from online.links.link import LinkError
from online.links.table import Table, read_text
from online.weekly.schedule import usual_columns

_MAX_AGE = 86_400.0  # seconds
_GAPS = ("", "none", "null", "nan", "na", "n/a")


@dataclass(frozen=True)
class Forecast:
    where: str
    fetch: Callable[[], tuple[str, float]]  # the text, and its age in seconds
    column: str  # of a CSV file, or the key in each entry of a JSON list
    key: str | None  # of the list
    time_key: str
    every: float  # seconds between the entries of a list with no times
    max_age: float
    scale: float
    offset: float

    def series(self, zone: tzinfo | None, now: float) -> tuple[Array, Array, float]:
        """Rising POSIX times, their values, and the time at which the last one ends."""
        text, age = self.fetch()
        if age > self.max_age:
            raise LinkError(f"it is stale: {age:.0f} s old, and max_age is {self.max_age:g}")
        entries = self._json(text) if text.lstrip().startswith(("[", "{")) else self._csv(text)
        found = {
            now - age + i * self.every if when is None else payload.instant(when, zone): payload.number(value)
            for i, (when, value) in enumerate(entries)
            if str(value).casefold() not in _GAPS
        }
        times, values = np.array(sorted(found.items())).reshape(-1, 2).T
        if (
            not len(times)
            or (end := times[-1] + (np.diff(times)[-1] if len(times) > 1 else self.every)) <= now
        ):
            raise LinkError("it has no value for the time to come")
        return times, values * self.scale + self.offset, end

    def _json(self, text: str) -> list[tuple[Any, Any]]:
        try:
            items = payload.pick(text, self.key) if self.key else json.loads(text)
            if isinstance(items, dict) and self.column in items:  # a list for each column
                times = items.get(self.time_key) or [None] * len(items[self.column])
                return list(zip(times, items[self.column], strict=True))
            return [self._entry(item) for item in (items.items() if isinstance(items, dict) else items)]
        except (ValueError, LookupError, TypeError, RecursionError):
            raise LinkError(
                f"it is not a JSON list of numbers, of [time, value], or of objects with {self.time_key} and "
                f"{self.column}; check key, time_key and column"
            ) from None

    def _entry(self, item: Any) -> tuple[Any, Any]:
        if isinstance(item, dict):
            return item[self.time_key], item[self.column]
        when, value = item if isinstance(item, list | tuple) else (None, item)
        return when, value

    def _csv(self, text: str) -> list[tuple[Any, Any]]:
        wanted = self.time_key.casefold(), self.column.casefold()
        lines = text.splitlines()
        while lines and not all(name in lines[0].casefold() for name in wanted):  # a title
            del lines[0]
        mark = max(",;\t", key="".join(lines[:1]).count)
        try:
            rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=mark)]
            header, *rows = filter(any, rows)
            names = [name.casefold() for name in header]
            when, value = map(names.index, wanted)
            if all(len(row) == len(header) for row in rows):
                return [
                    (row[when], row[value].replace(",", ".") if mark == ";" else row[value]) for row in rows
                ]
        except (ValueError, csv.Error):
            pass
        raise LinkError(f"it is neither JSON nor a table with the columns {self.time_key} and {self.column}")


def known_ahead(series: tuple[Array, Array, float], present: float, times: Array) -> Array:
    """The present reading, then the forecast between its entries. Its last value is held."""
    later = series[0] > times[0]
    return np.interp(times, np.append(times[0], series[0][later]), np.append(present, series[1][later]))


def price_ahead(series: tuple[Array, Array, float], usual: Array, times: Array, sample_time: float) -> Array:
    """Each price holds until the next, and a step takes the mean. `usual` serves where there is none."""
    edges = np.append(series[0], series[2])
    paid = np.concatenate([[0.0], np.cumsum(series[1] * np.diff(edges))])
    begin, end = (np.clip(instants, edges[0], edges[-1]) for instants in (times, times + sample_time))
    covered = end - begin
    total = np.interp(end, edges, paid) - np.interp(begin, edges, paid)
    return (total + usual * (sample_time - covered)) / sample_time


def price_columns(design: Design) -> dict[str, dict[str, float]]:
    """For each keyword of a step that takes prices, their names and the design's own values."""
    return {key: columns for key, columns in usual_columns(design).items() if key.endswith("price")}


def read_forecast(name: str, table: Table, design: Design, sample_time: float, mqtt: Any) -> Forecast:
    names = [*design.plant.known.names, *chain(*price_columns(design).values())]
    if name not in names:
        table.refuse(f"the name fits no signal. Choose from {', '.join(names)}.")
    if ("file" in table.values) == ("mqtt" in table.values):
        table.refuse(
            'name a file or a topic, as in { file = "weather.csv" } or { mqtt = "weather/outside" }.'
        )
    if file := table.path("file"):
        where, fetch = str(file), lambda: _from_file(file)
    elif mqtt is None:
        table.refuse("mqtt has no server. Add [mqtt] with its host.")
    else:
        topic = mqtt.subscribe(table)
        where, fetch = f"mqtt {topic}", lambda: _from_message(mqtt.latest(topic))
    forecast = Forecast(
        where,
        fetch,
        table.text("column", name),
        table.text("key", None),
        table.text("time_key", "time"),
        table.number("every", sample_time, positive=True),
        table.number("max_age", np.inf if file else _MAX_AGE, positive=True, inf=True),
        table.number("scale", 1.0),
        table.number("offset", 0.0),
    )
    table.finish()
    return forecast


def _from_message(message: Any) -> tuple[str, float]:
    return message.text, uptime() - message.arrived


def _from_file(path: Path) -> tuple[str, float]:
    try:
        return read_text(path), time.time() - path.stat().st_mtime
    except (OSError, ValueError) as error:
        raise LinkError(f"cannot read {path} ({getattr(error, 'strerror', error)})") from error
