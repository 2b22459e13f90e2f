"""Seeded storage plants at half-hour steps, with their prices and disturbances. All numbers are made up."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Tables = dict[str, dict[str, Any]]
Random = np.random.Generator

A_DAY = 48  # steps, and the horizon
PRICES = ("two-level", "day-ahead", "negative")


@dataclass(frozen=True, eq=False)
class Case:
    """A problem, and what happens to it. `price` and `known` go on for a horizon past the last step."""

    name: str
    tables: Tables
    start: Array
    w: Array
    known: Array
    price: Array
    fixed: Array  # the bill of each step that no controller can change, such as a house's own load


def _tank(rng: Random) -> Tables:
    draw = rng.uniform(0.2, 0.6)
    model = {"A": [[1 - rng.uniform(0.002, 0.008)]], "B": [[rng.uniform(1.2, 2.5)]], "c": [-draw]}
    return _tables(model, [45], [rng.uniform(60, 75)], [rng.uniform(1.2, 3)], [rng.uniform(0.8, 1.6) * draw])


def _slab(rng: Random) -> Tables:
    """A room over a heated floor. Both are measured, and only the room is bounded."""
    loss, up, down = rng.uniform(0.015, 0.03), rng.uniform(0.1, 0.2), rng.uniform(0.02, 0.05)
    most = rng.uniform(1.5, 2.2) * 27 * loss * down / up / 0.1
    model = {"A": [[1 - loss - up, up], [down, 1 - down]], "B": [[0], [0.1]], "E": [[loss], [0]]}
    tables = _tables(model, [20, -np.inf], [rng.uniform(23, 25), np.inf], [most], [0.04, 0.01])
    return tables | {"known": {"lower": [-5], "upper": [12]}}


def _cold_store(rng: Random) -> Tables:
    leak = rng.uniform(0.002, 0.006)
    model = {"A": [[1 - leak]], "B": [[-0.02]], "E": [[leak]]}
    tables = _tables(
        model, [-rng.uniform(24, 28)], [-18], [rng.uniform(2, 3) * 50 * leak / 0.02], [10 * leak]
    )
    return tables | {"known": {"lower": [5], "upper": [30]}}


def _battery(rng: Random) -> Tables:
    """The inputs charge and discharge it, in kWh a step."""
    size, gain = rng.uniform(5, 15), rng.uniform(0.92, 0.97)
    power = size * rng.uniform(0.1, 0.25)
    return _tables({"A": [[0.9995]], "B": [[gain, -1 / gain]]}, [0.1 * size], [size], [power] * 2, [0.02])


def _two_heaters(rng: Random) -> Tables:
    """A tank with a small heat pump and an immersion heater."""
    tables = _tank(rng)
    gain = tables["model"]["B"][0][0]
    tables["model"]["B"] = [[gain * rng.uniform(2.5, 3.5), gain]]
    tables["inputs"] = {"lower": [0, 0], "upper": [rng.uniform(0.15, 0.3), tables["inputs"]["upper"][0]]}
    return tables


KINDS: dict[str, Callable[[Random], Tables]] = {
    "tank": _tank,
    "slab": _slab,
    "cold store": _cold_store,
    "battery": _battery,
    "two heaters": _two_heaters,
}


def _tables(
    model: dict[str, Any], lower: list[float], upper: list[float], most: list[float], w: list[float]
) -> Tables:
    return {
        "model": model | {"sample_time": 86400 / A_DAY},
        "states": {"lower": lower, "upper": upper},
        "inputs": {"lower": [0] * len(most), "upper": most},
        "disturbance": {"lower": [-each for each in w], "upper": w},
        "controller": {"horizon": A_DAY},
    }


def random_case(seed: int, days: int, weather: bool = False) -> Case:
    """Seeds in a row take turns through the kinds, the prices, and one bounded side or two.

    A slab loses heat to a steady outside, or with `weather` to one that may jump by 17 K at any step.
    """
    rng, kind, prices = np.random.default_rng([seed, 7]), list(KINDS)[seed % 5], PRICES[seed % 3]
    tables, steps, one_side = KINDS[kind](rng), days * A_DAY, seed % 2 == 1
    X, W = tables["states"], np.array(tables["disturbance"]["upper"])
    if kind == "slab" and not weather:
        tables["known"] = {"lower": [steady := rng.uniform(-5, 8)], "upper": [steady]}
    middle = (X["lower"][0] + X["upper"][0]) / 2
    if one_side:  # the side towards which the input drives is only preferred
        side, outward = ("lower", -1) if kind == "cold store" else ("upper", 1)
        X[f"preferred_{side}"], X[side] = X[side], [outward * np.inf] * len(W)

    hours = np.arange(steps + A_DAY + 1) * 24 / A_DAY
    signs = np.array([1, -1] if kind == "battery" else [1] * len(tables["inputs"]["upper"]))
    price = _prices(prices, hours, rng)
    tables["cost"] = {"price": signs * round(np.abs(price).mean(), 2)}
    known = np.zeros((len(hours), 0))
    if "known" in tables:
        low, high = tables["known"]["lower"][0], tables["known"]["upper"][0]
        swing = 0.25 * np.sin((hours - 9) * np.pi / 12) + 0.2 * _wandering(rng, len(hours), 1, 0.99)[:, 0]
        known = (low + (high - low) * np.clip(0.5 + swing, 0, 1))[:, None]
    start = np.array([middle])
    if kind == "slab":  # at rest
        (stays, up), (loss,) = tables["model"]["A"][0], tables["model"]["E"][0]
        start = np.array([middle, (middle * (1 - stays) - loss * known[0, 0]) / up])
    w = W * np.clip(0.45 * _wandering(rng, steps, len(W), rng.choice([0, 0.5, 0.8])), -1, 1)
    load = tables["inputs"]["upper"][0] * (kind == "battery")
    name = f"{kind}, {'one side' if one_side else 'two sides'}, {prices}"
    return Case(name, tables, start, w, known, np.outer(price, signs), load * price[:steps])


def _prices(kind: str, hours: Array, rng: Random) -> Array:
    if kind == "two-level":
        cheap = (hours - rng.integers(24)) % 24 < rng.integers(5, 9)
        return np.where(cheap, rng.uniform(0.05, 0.15), 0.3)
    hour = np.floor(hours)
    peaks = sum(size * np.exp(-(((hour % 24 - at) / 2.5) ** 2)) for at, size in [(8, 0.08), (19, 0.14)])
    sun = rng.uniform(0, 0.3 if kind == "negative" else 0.06, len(hour))[(hour // 24).astype(int)]
    noise = 0.02 * _wandering(rng, len(hour), 1, 0.8)[hour.astype(int), 0]
    return 0.16 + peaks + noise - sun * np.exp(-(((hour % 24 - 13) / 3) ** 2))


def _wandering(rng: Random, steps: int, size: int, memory: float) -> Array:
    """A first-order process with a standard deviation of 1."""
    values = rng.normal(size=(steps, size))
    for t in range(1, steps):
        values[t] = memory * values[t - 1] + np.sqrt(1 - memory**2) * values[t]
    return values
