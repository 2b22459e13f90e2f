"""Seeded random problems of every kind that the product takes, and the true plants behind them."""

import logging
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from online.design import Design
from precompute import NoSetError, build
from precompute.calibration import calibrate, with_estimator
from precompute.errors import TooCostlyError

Array = NDArray[np.float64]
Tables = dict[str, dict[str, Any]]

_EXTRAS = ("outputs", "lags", "noise", "rate", "mixed", "setback", "corners", "rows", "hard", "smooth")
_NETWORKS = ("slow", "spare", "large")  # slow hidden modes; also more inputs than outputs; 5 to 10 states
# Seed i has the feature at i mod their number, and each of the extras with this chance.
FEATURES = ("plain", *_EXTRAS, "open", *_NETWORKS, *_NETWORKS)
_CHANCE = 0.15
_CLASHES = {
    "outputs": {"lags", "corners"},
    "lags": {"outputs"},
    "corners": {"outputs"},
    "open": {"setback", "rows", "hard", "mixed", "noise", "corners"},
} | {network: {"lags", "corners"} for network in _NETWORKS}


@dataclass(frozen=True, eq=False)
class Case:
    """A problem, its design, and the state at which the plant rests with u = 0 and d = 0."""

    seed: int
    features: frozenset[str]
    tables: Tables
    design: Design
    rest: Array

    @property
    def change(self) -> str:
        """What a new artifact for this plant has."""
        return ("a narrower U", "another model", "a rate")[self.seed // 2 % 3]


def random_case(seed: int) -> Case:
    """The problem for a seed. Its disturbance and noise are made smaller until it has sets."""
    rng = np.random.default_rng([seed, 0])
    features = {FEATURES[seed % len(FEATURES)]}
    network = not features.isdisjoint(_NETWORKS)
    if network and ("large" not in features or rng.random() < 0.75):
        features.add("outputs")
    for feature in _EXTRAS:
        clash = any(feature in _CLASHES.get(other, ()) for other in features)
        if rng.random() < _CHANCE and not clash and not features & _CLASHES.get(feature, set()):
            features.add(feature)
    method = ("auto", "implicit", "auto", "implicit", "auto", "auto", "none")[seed % 7]
    if method == "auto" and network and (features & {"large", "setback"} or len(features) > 3):
        method = "implicit"  # explicit sets would take minutes
    if method == "auto" and "setback" in features:
        method = "explicit"  # "auto" would take implicit sets, which other seeds have
    if method == "none":
        features = features - {"hard", "mixed"} | {method}
    logging.disable(logging.WARNING)
    try:
        for attempt in range(20):
            tables, rest = _problem(
                np.random.default_rng([seed, 1 + attempt // 3]), features, 4.0 ** -(attempt % 3)
            )
            tables["sets"]["method"] = method
            if method == "none" and "corners" in features:  # with no sets, nothing bounds the error of A x
                tables["model"]["A_corners"] = [tables["model"]["A"]] * 2
            try:
                design = build(tables)
            except (NoSetError, TooCostlyError):
                continue
            design, estimator = _calibrated(design, rng)
            return Case(seed, frozenset(features | {method, estimator}), tables, design, rest)
    finally:
        logging.disable(logging.NOTSET)
    raise RuntimeError(f"seed {seed} gave no problem with sets")


def successor(case: Case) -> Case | None:
    """The case with its `change`, or None if that has no sets."""
    tables = deepcopy(case.tables)
    model, U = tables["model"], tables["inputs"]
    if case.change == "a narrower U":
        U |= {"lower": 0.7 * U["lower"], "upper": 0.7 * U["upper"]}
    elif case.change == "another model":
        model |= {key: 1.1 * np.array(model[key]) for key in ("B", "B_corners") if key in model}
    else:
        U["rate"] = 0.7 * U["rate" if "rate" in U else "upper"]
    if "none" not in case.features:
        tables["sets"]["method"] = "implicit"  # quick to build, whatever the change
    try:
        return replace(case, tables=tables, design=build(tables))
    except (NoSetError, TooCostlyError):
        return None


def _calibrated(design: Design, rng: np.random.Generator) -> tuple[Design, str]:
    """The design with any estimator that suits it, learnt from a log that understates the disturbance."""
    plant = design.plant
    suited = ["no log", "box"] + ["conditional"] * plant.known.size
    name = str(rng.choice(suited + ["ellipsoid"] * (design.settings.gains == "fixed")))
    if name == "no log":
        return design, name
    residuals, known = (
        rng.uniform(z.extent[0], z.extent[1], (200, z.size)) for z in (plant.disturbance, plant.known)
    )
    return replace(design, calibration=with_estimator(calibrate(plant, residuals / 2, known), name)), name


def _dense(rng: np.random.Generator, features: set[str]) -> tuple[Array, Array, int]:
    """A, B and the number of outputs, of a plant with up to four states and no structure."""
    crowded = len(features & {"lags", "noise", "rate", "mixed", "setback", "corners", "smooth"})
    n = int(rng.integers(1, 4 - min(crowded, 1))) + ("outputs" in features and not crowded > 1)
    n = max(n, 2) if "outputs" in features else 1 if crowded > 2 else n
    m, inputs = n - ("outputs" in features), 1 if crowded > 1 else int(rng.integers(1, 3))
    A = rng.normal(size=(n, n)) + rng.choice([0, 2]) * np.eye(n)
    unstable = not features & {"lags", "open", "rate", "outputs"}
    A *= rng.uniform(0.5, 1.1 if unstable else 0.9) / np.abs(np.linalg.eigvals(A)).max()
    B = rng.normal(size=(n, inputs))
    return A, B + 0.3 * np.sign(B), m


def _network(rng: np.random.Generator, features: set[str]) -> tuple[Array, Array, int]:
    """The same for light rooms, each with a sensor and a heater, among heavy walls that may be heated too."""
    n = int(rng.integers(5, 11) if "large" in features else rng.integers(2, 4))
    rooms = int(rng.integers(1, 2 + n // 4))
    spare = int(rng.integers("spare" in features, 1 if "slow" in features else 3))
    links = rng.uniform(0.2, 1, (n, n)) * (rng.random((n, n)) < 0.4) + np.eye(n, k=1)
    links = np.triu(links, 1) + np.triu(links, 1).T
    leaving = np.r_[rng.uniform(0.2, 0.5, rooms), 10 ** rng.uniform(-1.6, -0.8, n - rooms)]
    A = np.diag(1 - leaving) + links * (leaving * rng.uniform(0.5, 0.9, n) / links.sum(axis=1))[:, None]
    heated = np.r_[:rooms, rng.integers(rooms, n, spare)]
    B = np.eye(n)[:, heated] * leaving[:, None] * rng.uniform(2, 5, rooms + spare)
    return A, B, rooms if "outputs" in features else n


def _problem(rng: np.random.Generator, features: set[str], size: float) -> tuple[Tables, Array]:
    network = not features.isdisjoint(_NETWORKS)
    A, B, m = (_network if network else _dense)(rng, features)
    n, inputs = B.shape
    model: dict[str, Any] = {"A": A, "B": B}
    rest, C, held = rng.choice([0, 20]) * rng.normal(size=n), np.eye(n), A
    if "outputs" in features:
        model["C"] = C = np.eye(m, n) + (0 if network else rng.normal(size=(m, n)) / 2)
    if "lags" in features:
        model |= {"A_lags": [np.diag(rng.uniform(-0.1, 0.05, n))], "B_lags": [B * rng.uniform(0, 0.8)]}
        model["G_lags"] = [-rng.choice([0, 0.5, 0.8]) * np.eye(n)]
        held = A + model["A_lags"][0]
    if "corners" in features:
        rest = 0 * rest
        model["A_corners"] = [A + size * rng.uniform(-0.04, 0.04, (n, n)) for _ in range(2)]
        model["B_corners"] = [B * (1 - 0.15 * size), B * (1 + 0.15 * size)]
    model["c"] = rest - held @ rest

    y, w = C @ rest, size * rng.uniform(0.03, 0.2, (2, n))
    if network:
        w *= 10 ** rng.uniform(-0.8, 0.2) * (1 - np.diag(A))
    elif features & {"outputs", "lags"}:
        w[0] = w[1]
    states: dict[str, Any] = {"lower": y - rng.uniform(1, 3, m), "upper": y + rng.uniform(1, 3, m)}
    U: dict[str, Any] = {"lower": -rng.uniform(0.7, 2, inputs), "upper": rng.uniform(0.7, 2, inputs)}
    tables: Tables = {
        "model": model,
        "states": states,
        "inputs": U,
        "disturbance": {"lower": -w[0], "upper": w[1]},
    }
    if rng.random() < 0.5:
        model["E"] = rng.normal(size=(n, 1)) / 6 * size * (4 * (1 - np.diag(A))[:, None] if network else 1)
        tables["known"] = {"lower": [-0.5], "upper": [1.0]}
    if "noise" in features:
        states["noise"] = size * rng.uniform(0.01, 0.08, m)
    if "rate" in features:
        U["rate"] = rng.uniform(0.3, 1, inputs)
    if "mixed" in features:
        Hx = rng.normal(size=(1, m)) / 3
        tables["mixed"] = {"Hx": Hx, "Hu": np.ones((1, inputs)), "h": Hx @ y + rng.uniform(0.8, 1.5)}
    if "setback" in features:
        states["setback_lower"] = states["lower"] - rng.uniform(0.5, 1.5, m)
        model["sample_time"] = 900
    if "hard" in features:
        states |= {"hard_lower": states["lower"] - 1.6, "hard_upper": states["upper"] + rng.uniform(0, 1)}
    if network and "none" not in features and rng.random() < 0.6:  # the allowance is saved up for gaps
        states |= {"hard_lower": states.get("setback_lower", states["lower"]), "hard_upper": states["upper"]}
    if "rows" in features:
        states |= {"H": [np.full(m, 0.7)], "h": [0.7 * y.sum() + 1.1]}
        U |= {"H": [rng.uniform(0.3, 0.7, inputs)], "h": [0.4]}
    if "open" in features:
        del tables["states"]
    tables |= _choices(rng, y, inputs, features)
    if network and rng.random() < 0.6:  # enough to pay for a long gap
        tables["controller"]["alpha"] = 0.4
    _add_economics(rng, tables, y)
    return tables, rest


def _add_economics(rng: np.random.Generator, tables: Tables, y: Array) -> None:
    """Preferred bounds on either side of the real ones, a price on states, an efficiency, a calm input."""
    cost, chosen = tables["cost"], rng.random(4) < (0.6 if "price" in tables["cost"] else 0.1)
    if chosen[0]:
        lower = y + rng.uniform(-4, 3, len(y))
        tables.setdefault("states", {}).update(
            preferred_lower=lower, preferred_upper=lower + rng.uniform(0, 3)
        )
    if chosen[1]:
        cost["state_price"] = rng.normal(size=len(y))
    if chosen[2] and "known" in tables:
        cost["efficiency"] = {"u1": {"known": "d1", "at": [-0.3, 0, 0.6], "values": rng.uniform(0.5, 4, 3)}}
    if chosen[3] and "price" in cost and len(tables["model"]["A"]) < 3:
        cost.setdefault("S", "auto")


def _choices(rng: np.random.Generator, y: Array, inputs: int, features: set[str]) -> Tables:
    """A cost that pulls the plant out of its bounds, and the settings."""
    below = "setback" in features or rng.random() < 0.5
    cost: dict[str, Any] = {
        "Q": np.eye(len(y)),
        "R": np.eye(inputs) / 10,
        "reference": y + (-4 if below else 4),
    }
    if rng.random() < 0.2:
        cost = {"price": rng.choice([-1.0, 1.0], inputs)}
    else:
        cost["terminal"] = str(rng.choice(["riccati", "none"]))
        cost |= {"input_reference": "auto"} if rng.random() < 0.3 else {}
        cost["Q"] = cost["Q"] * 10.0 ** rng.choice([-3, 0, 0, 0, 4])
    if "smooth" in features:
        cost["S"] = np.eye(inputs) * rng.uniform(0.1, 3)
    controller = {
        "gains": str(rng.choice(["fixed", "free"])),
        "horizon": int(rng.integers(2, 9)),
        "alpha": float(rng.choice([0, 0.05, 0.1, 0.2, 0.3])),
        "bound": str(rng.choice(["robust", "robust", "asymptotic"])),
        "alpha_max": 0.8 if rng.random() < 0.3 else None,
    }
    return {"cost": cost, "controller": controller, "sets": {"count": int(rng.integers(1, 6))}}
