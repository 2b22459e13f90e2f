"""Seeded rooms, tanks, slabs and zones, each with a problem file whose model may not be the plant's."""

import logging
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from benchmarks.soak.plants import Array, Tables
from online.design import Design
from precompute import NoSetError, build
from precompute.errors import TooCostlyError

# Seed i has the kind and the fault at i mod their numbers, and each of the extras with its chance.
KINDS = ("room", "tank", "slab", "zones")
FAULTS = ("too strong", "too weak", "sign", "delay", "offset", "sign and offset", "no fault")
_EXTRAS = {"cooling": 0.3, "rate": 0.3, "schedule": 0.25, "noise": 0.3, "gaps": 0.3, "pauses": 0.2}
_EXTRAS |= {"thermostat": 0.3, "stated": 0.5, "ceiling": 0.4, "tracking": 0.2, "sets": 0.7}
SETBACK = 3.0


class Physics(NamedTuple):
    """x⁺ = A x + B u + E d + c + w. The first states are measured, and each input serves one of them."""

    A: Array
    B: Array
    E: Array
    c: Array
    known: tuple[float, float]  # the range of d
    lower: Array
    upper: Array
    most: Array  # of each input, whose least is 0
    serves: list[int]
    sign: Array  # 1 for an input that raises its state, −1 for one that lowers it
    w: Array  # the most, either way


class Thermostat(NamedTuple):
    deadband: float
    offset: float  # of its own sensor


@dataclass(frozen=True, eq=False)
class Site:
    seed: int
    features: frozenset[str]
    truth: Physics
    delay: int  # samples before an input acts
    thermostat: Thermostat | None
    tables: Tables
    design: Design


def random_site(seed: int) -> Site:
    """The site for a seed. If its model has no sets, it runs in backup mode."""
    rng = np.random.default_rng([seed, 7])
    kind, fault = KINDS[seed % len(KINDS)], FAULTS[seed % len(FAULTS)]
    features = {kind, fault} | {extra for extra, chance in _EXTRAS.items() if rng.random() < chance}
    if kind == "tank":
        features -= {"thermostat", "schedule"}
    if "thermostat" in features:
        features -= {"rate"}
    truth = _tank(rng, features) if kind == "tank" else _building(rng, features)
    model, delay = _model(rng, truth, fault)
    tables = _problem(rng, truth, features) | {"model": model}
    if "stated" in features:
        tables["backup"] = _backup(rng, truth, delay, features)
    thermostat = Thermostat(rng.uniform(0.2, 1), rng.uniform(-0.7, 0.7)) if "thermostat" in features else None
    logging.disable(logging.WARNING)
    try:
        method = "none" if "sets" not in features else "auto" if len(truth.A) == 1 else "implicit"
        try:
            design = build(tables | {"sets": {"method": method, "count": 3}})
        except (NoSetError, TooCostlyError):
            features, design = features - {"sets"}, build(tables | {"sets": {"method": "none"}})
    finally:
        logging.disable(logging.NOTSET)
    return Site(seed, frozenset(features), truth, delay, thermostat, tables, design)


def _building(rng: np.random.Generator, features: set[str]) -> Physics:
    """Rooms that leak to the outside and to each other, or one over a slab that takes the heat."""
    m, cooled = int(rng.integers(2, 4)) if "zones" in features else 1, "cooling" in features
    leak = rng.uniform(0.01, 0.05, m)
    links = np.triu(rng.uniform(0, 0.02, (m, m)), 1)
    A, E, heat = np.diag(1 - leak - (links + links.T).sum(axis=1)) + links + links.T, leak, np.diag(leak)
    if "slab" in features:
        up, down = rng.uniform(0.1, 0.25), rng.uniform(0.03, 0.1)
        A = np.array([[A[0, 0] - up, up], [down, 1 - down]])
        E, heat = np.r_[leak, 0], np.array([[0], leak * down / up])
    sign, serves = np.repeat([1.0, -1.0][: 1 + cooled], m), [*range(m)] * (1 + cooled)
    most = rng.uniform(2, 10, len(sign))
    B = heat[:, serves] * sign * rng.uniform(1.4, 2.5, len(sign)) * (16 if cooled else 26) / most
    lower = rng.uniform(19, 21, m).round(1)
    upper = lower + (rng.uniform(4, 6, m).round(1) if features & {"cooling", "ceiling"} else np.inf)
    w = rng.uniform(0.02, 0.1, len(A)) * np.where(np.arange(len(A)) < m, 1, 0.2)
    return Physics(
        A, B, E[:, None], 0 * E, (5, 35) if cooled else (-5, 15), lower, upper, most, serves, sign, w
    )


def _tank(rng: np.random.Generator, features: set[str]) -> Physics:
    """A level that hardly settles by itself: a pump fills it against a demand, or empties it of an inflow."""
    way, flow, leak = rng.choice([1.0, -1.0]), rng.uniform(1, 3), rng.choice([0, 0.002, 0.005])
    sign = way * np.array([1, -1][: 1 + ("cooling" in features)])
    most = rng.uniform(20, 200, len(sign))
    B = sign * flow * rng.uniform(1.4, 2.5, len(sign)) / most
    band = np.array([[30.0], [70.0]])
    if not features & {"cooling", "ceiling"}:
        band[int(way > 0)] = way * np.inf
    known, w = (-1 if "cooling" in features else 0.3, 1), flow * rng.uniform(0.05, 0.2, 1)
    A, E, c = np.array([[1 - leak]]), np.array([[-way * flow]]), np.array([50 * leak])
    return Physics(A, B[None], E, c, known, band[0], band[1], most, [0] * len(sign), sign, w)


def _model(rng: np.random.Generator, truth: Physics, fault: str) -> tuple[dict[str, Any], int]:
    """[model], and the plant's own delay. A wrong delay may be either's."""
    (n, _), m, delay = truth.B.shape, len(truth.lower), 0
    model: dict[str, Any] = {"A": truth.A, "B": truth.B, "E": truth.E, "c": truth.c}
    model |= {"sample_time": int(rng.choice([300, 900, 900, 3600]))} | ({"C": np.eye(m, n)} if m < n else {})
    if fault.startswith("too"):
        model["B"] = truth.B * rng.uniform(1.3, 4) ** (1 if fault == "too strong" else -1)
    if "sign" in fault:  # of every input, or of one
        flipped = (rng.random() < 0.5) | (np.arange(len(truth.most)) == rng.integers(len(truth.most)))
        model["B"] = np.where(flipped, -truth.B, truth.B)
    if rng.random() < 0.7:  # right at half power, as a fit would be. Few wrong signs have sets otherwise
        model["c"] = truth.c + (truth.B - model["B"]) @ truth.most / 2
    if "offset" in fault:
        model["c"] = model["c"] + rng.choice([-1, 1, 1]) * truth.sign[0] * rng.uniform(0.5, 5) * truth.w
    if fault == "delay":
        delay = int(rng.integers(1, 5))
        if m == n and rng.random() < 0.4:
            model |= {"B": 0 * truth.B, "B_lags": [0 * truth.B] * (delay - 1) + [truth.B]}
            delay = 0
    return model, delay


def _problem(rng: np.random.Generator, truth: Physics, features: set[str]) -> Tables:
    m, inputs = len(truth.lower), len(truth.most)
    names = [f"State{i}" for i in range(m)]
    tables: Tables = {
        "states": {"names": names, "lower": truth.lower, "upper": truth.upper},
        "inputs": {"lower": np.zeros(inputs), "upper": truth.most},
        "known": {"lower": truth.known[:1], "upper": truth.known[1:]},
        "disturbance": {"lower": -truth.w, "upper": truth.w},
        "cost": {"price": np.ones(inputs)},
        "controller": {
            "gains": "fixed",
            "horizon": int(rng.integers(6, 13)),
            "alpha": float(rng.choice([0.02, 0.05, 0.05, 0.1])),
            "bound": str(rng.choice(["robust", "robust", "asymptotic"])),
        },
    }
    if "tracking" in features:
        near = np.where(np.isfinite(truth.lower), truth.lower + truth.w[:m], truth.upper - truth.w[:m])
        tables["cost"] = {"Q": np.eye(m), "R": np.diag(0.01 / truth.most**2), "reference": near}
    if "rate" in features:
        tables["inputs"]["rate"] = truth.most * rng.uniform(0.15, 0.6)
    if "noise" in features:
        tables["states"]["noise"] = truth.w[:m] * rng.uniform(0.2, 1)
    if "schedule" in features:
        tables["states"]["setback_lower"] = truth.lower - SETBACK
    if "thermostat" in features:
        tables["inputs"]["set_point_of"] = [names[i] for i in truth.serves]
        limits = {"lower": rng.uniform(15, 18.5), "upper": rng.uniform(24, 28)}
        limits |= {"step": rng.choice([0.1, 0.5]), "lead": rng.uniform(1.5, 3)}
        tables["set_points"] = {key: np.full(inputs, at) for key, at in limits.items() if rng.random() < 0.7}
    return tables


def _backup(rng: np.random.Generator, truth: Physics, delay: int, features: set[str]) -> dict[str, Any]:
    """[backup] from someone who knows the plant: its directions, and half the time its numbers too."""
    table: dict[str, Any] = {
        key: [f"State{i}" if sign == way else "" for i, sign in zip(truth.serves, truth.sign, strict=True)]
        for key, way in [("raises", 1), ("lowers", -1)]
    }
    if rng.random() < 0.5:
        lag = delay + 8 * ("slab" in features)
        table["gain"] = rng.uniform(0.3, 0.6) / (1 + lag) / np.abs(truth.B).max(axis=0)
        table["integral_time"] = np.full(len(truth.most), rng.uniform(8, 20) * (1 + lag))
        inside = rng.uniform(0.8, 1.3) * (10 if "tank" in features else 1)
        aim = np.where(truth.sign > 0, truth.lower[truth.serves] + inside, truth.upper[truth.serves] - inside)
        table |= {} if "thermostat" in features else {"aim": aim}
    return table
