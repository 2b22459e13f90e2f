"""The certificate that the stored plant covers the problem as written, against a simulation of that text."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.signal import StateSpace, cont2discrete

from online.design.plant import Region
from online.storage.artifact import load, save
from precompute import build
from precompute.cli import dadmpc
from precompute.errors import CertificateError
from precompute.problem.arrays import problem_from
from precompute.problem.reader import parse_written
from precompute.sets import observer
from precompute.sets.certificate import cover
from precompute.sets.certificate.written import check_plant
from tests.pipeline.problems import ROOT, scalar

WALL = {"A": [[0.7, 0.2], [0.1, 0.6]], "B": [[0.5], [0.05]], "C": [[1, 0.1]], "c": [0.1, -0.1]}
PAIR = {"lower": [-0.1, -0.02], "upper": [0.06, 0.05]}
NOISE, GAIN, BACKUP = {"noise": [0.05]}, {"input_gain": [[0.9, 1.05]]}, {"method": "none"}
CASES = {
    "outputs": scalar(model=WALL, disturbance=PAIR),
    "outputs and noise": scalar(model=WALL, disturbance=PAIR, states=NOISE),
    "outputs, noise, a gain and a rate": scalar(
        model=WALL | GAIN, disturbance=PAIR, states=NOISE, inputs={"lower": [-2], "rate": [1]}
    ),
    "continuous": scalar(
        model=WALL | {"A": [[-0.3, 0.2], [0.1, -0.4]], "continuous": True, "sample_time": 2},
        disturbance=PAIR,
        cost={"S": [[1]]},
    ),
    "noise alone": scalar(states=NOISE),
    "lags and noise": scalar(model={"A_lags": [[[0.2]]], "B_lags": [[[0.3]]]}, states=NOISE),
    "G_lags and a gain": scalar(model={"G_lags": [[[-0.6]]], "B_lags": [[[0.3]]]} | GAIN),
    "G_lags that cannot be inverted": scalar(model={"G_lags": [[[-2.0]]]}),
}
BUSY = scalar(
    model=WALL | {"E": [[0.1], [0]]},
    states=NOISE | {"hard_lower": [-8], "setback_lower": [-6]},
    inputs={"rate": [4]},
    mixed={"Hx": [[1]], "Hu": [[0.5]], "h": [9]},
    known={"lower": [-1], "upper": [1]},
    disturbance=PAIR,
)
TWO = {
    "states": {"lower": [-5, -5], "upper": [5, 5]},
    "cost": {"Q": np.eye(2)},
    "sets": {"method": "implicit", "count": 1},
}
A = np.array(WALL["A"])
FOLDED = scalar(
    model={"A": A, "B": [[1], [0.4]], "A_corners": [A + np.outer([1, 0.4], [e, 0]) for e in (-0.02, 0.03)]},
    disturbance=PAIR,
    **TWO,
)


@cache
def built(name):
    return build({"busy": BUSY, "folded": FOLDED, "corners": scalar(model=GAIN)}[name])


def check(design, **changes):
    design = replace(design, plant=replace(design.plant, **changes))
    return check_plant(parse_written(design.problem_text, "p"), design)


def boxed(region, extent):
    return Region.box(region.names, *extent)


def verify(design, folder, status=0):
    save(design, folder / "a.h5")
    result = CliRunner().invoke(dadmpc, ["verify", str(folder / "a.h5")], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return " ".join(result.output.split())


def last_innovation(tables, plant, runs):
    """The written plant beside the stored observer, for runs of (u, its gain, the noise, w) at each step."""
    model = tables["model"]
    n = len(model["A"])
    A, C = np.array(model["A"]), np.array(model.get("C", np.eye(n)))
    inflow = np.c_[model["B"], np.eye(n), model.get("c", np.zeros(n))]
    if "continuous" in model:
        A, inflow, *_ = cont2discrete((A, inflow, C, 0), model["sample_time"])
    lagged = np.hstack(
        [model.get(f"{key}_lags", [np.zeros((n, k))])[0] for key, k in zip("ABG", (n, 1, n), strict=True)]
    )
    x, before, ones = np.zeros((len(runs), n)), np.zeros((len(runs), 2 * n + 1)), np.ones(len(runs))
    s = runs[:, 0, 2:3] @ np.eye(1, len(plant.A))
    for now, then in zip(runs.swapaxes(0, 1), runs.swapaxes(0, 1)[1:], strict=False):
        acting = np.c_[now[:, 0] * now[:, 1], now[:, 3:]]
        x, before = x @ A.T + np.c_[acting, ones] @ inflow.T + before @ lagged.T, np.c_[x, acting]
        predicted = s @ plant.A.T + now[:, :1] @ plant.B.T + plant.c
        e = x @ C.T + then[:, 2:3] - predicted[:, :1]
        s = predicted + e @ plant.gain.T
    return e[:, 0]


def worst_innovations(tables, plant, steps=60):
    """The least and the greatest. Each step adds a part of its own, so every extreme is tried at each."""
    U, W, noise = tables["inputs"], tables["disturbance"], tables["states"].get("noise", [0])[0]
    gains = tables["model"].get("input_gain", [[1]])[0]
    ranges = [U["lower"] + U["upper"], gains, {-noise, noise}, *zip(W["lower"], W["upper"], strict=True)]
    extremes = np.array(list(product(*ranges)))
    runs = np.tile(extremes[0], (steps, len(extremes), steps, 1))
    runs[np.arange(steps), :, np.arange(steps)] = extremes
    e = last_innovation(tables, plant, np.concatenate(runs)).reshape(steps, -1)
    return last_innovation(tables, plant, extremes[[e.argmin(axis=1), e.argmax(axis=1)]])


@pytest.mark.parametrize("name", CASES)
def test_w_passes_just_if_it_holds_the_worst_run_of_the_written_plant(name):
    design = build(CASES[name] | {"sets": BACKUP})
    W = design.plant.disturbance
    assert np.array_equal(design.plant.G, design.plant.gain)
    worst = worst_innovations(CASES[name], design.plant)[:, None]
    hair = 1e-6 * (worst - worst[::-1])
    assert W.contains((worst - hair)[0])
    assert W.contains((worst - hair)[1])
    assert check(design, disturbance=boxed(W, worst + hair)) == (True, [])
    for side in ([[1], [-1]], [[-1], [1]]):
        with pytest.raises(CertificateError, match="W is too small"):
            check(design, disturbance=boxed(W, worst + hair * side))


@pytest.mark.parametrize("noise", [0, 0.01])
def test_an_error_of_a_is_bounded_over_the_stored_hard_limits(noise):
    model = {"A_corners": [[[0.45]], [[0.52]]], "B_corners": [[[1.1]], [[0.95]]]}
    design = build(scalar(model=model, states={"noise": [noise]}, sets={"method": "implicit"}))
    W, hard = design.plant.disturbance, design.plant.hard
    cases = product([(0.45, 1.1), (0.52, 0.95)], hard.extent[:, 0], [-9, 9], [-1, 1], *[[-noise, noise]] * 2)
    e = [a * x + b * u + w + later - (0.5 * (x + v) + u) for (a, b), x, u, w, v, later in cases]
    worst = np.array([[min(e)], [max(e)]])
    check(design, disturbance=boxed(W, worst))
    with pytest.raises(CertificateError, match="too small for the model's error"):
        check(design, disturbance=boxed(W, worst * (1 - 1e-7)))


def test_the_tail_of_a_sum_that_is_cut_short_is_still_counted(monkeypatch):
    design = build(CASES["outputs"] | {"sets": BACKUP})
    monkeypatch.setattr("precompute.sets.certificate.innovations._BLOCK", 1)
    monkeypatch.setattr("precompute.sets.certificate.innovations._MOST_BLOCKS", 2)
    W = design.plant.disturbance
    check(design, disturbance=boxed(W, 1.2 * W.extent))
    with pytest.raises(CertificateError, match="W is too small"):
        check(design, disturbance=boxed(W, (1 - 1e-6) * W.extent))


@pytest.mark.parametrize(
    "model",
    [{"C": [[1, 0]]}, {}, {"G": [[1, 0.5], [0, 1]]}, GAIN],
    ids=["an observer", "widened rows", "further columns", "a gain"],
)
def test_general_rows_of_w_and_u_are_followed(model):
    tables = scalar(model={"A": A, "B": WALL["B"]} | model, inputs={"H": [[1]], "h": [4]}, **TWO)
    m = len(model.get("C", A))
    tables |= {
        "states": {"lower": [-5] * m, "upper": [5] * m, "noise": [0.01] * m},
        "disturbance": {"H": list(product([-1, 1], [-2, 2])), "h": [0.1] * 4},
        "cost": {"Q": np.eye(m), "R": [[1]]},
        "sets": BACKUP,
    }
    design = build(tables)
    W = design.plant.disturbance
    with pytest.raises(CertificateError, match="W is too small"):
        check(design, disturbance=replace(W, h=0.99 * W.h) if len(W.h) else boxed(W, 0.99 * W.extent))


def other_gain(plant, factor):
    changed = replace(plant, observer=factor * plant.observer)
    return {"observer": changed.observer, "G": changed.gain}


def scaled(name, factor):
    def change(plant):
        part = getattr(plant, name)
        return {name: boxed(part, part.extent * factor) if isinstance(part, Region) else part * factor}

    return change


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("busy", scaled("disturbance", 0.99), "its W is too small for the written W and noise"),
        ("busy", scaled("observer", 1.01), "its G does not match its observer's gain"),
        ("busy", lambda plant: other_gain(plant, 0.5), "its W is too small"),
        ("busy", lambda plant: other_gain(plant, -2), "its observer is not stable"),
        ("folded", scaled("hard", 1.01), "its W is too small for the model's error within the hard limits"),
        ("folded", scaled("hard", np.inf), "grows with a state that has no hard limits"),
        (
            "folded",
            lambda plant: {"G": plant.G[:, :2], "disturbance": Region.box(("w1", "w2"), *PAIR.values())},
            "its W is too small for the model's error",
        ),
        ("corners", lambda _: {"A_corners": None, "B_corners": None}, "too small for the model's error"),
    ],
)
def test_verify_refuses_a_changed_derivation_with_cause_and_remedy(name, change, cause, tmp_path):
    design = built(name)
    message = verify(replace(design, plant=replace(design.plant, **change(design.plant))), tmp_path, status=1)
    assert cause in message
    assert "a.h5: The plant does not cover the problem as written" in message
    assert "build it again with `dadmpc sets`" in message


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        *((scaled(name, 1 + 1e-9), f"its {name} is not") for name in "ABEc"),
        (scaled("states", 1.01), "bounds on the states"),
        (scaled("inputs", 1.01), "bounds on the inputs"),
        (scaled("known", 0.99), "known signals"),
        (scaled("noise", 0.99), "its noise"),
        (scaled("setback", 1.01), "its setback"),
        (scaled("rate", 1.01), "a rate"),
        (scaled("hard", [1.01, 1, 1, 1, 1, 1]), "hard limits"),
        (scaled("hard", [1, 1, 1, 1, 1.01, 1]), "a rate"),
        (scaled("hard", [1, 1, 1, 1, 1, 1.001]), "mixed"),
        (lambda plant: {"observer": plant.observer + np.eye(5, 1, -4)}, "the input's limits"),
        (lambda plant: {"known": replace(plant.known, extent=plant.known.extent / 2)}, "an extent"),
        (lambda plant: {"inputs": replace(plant.inputs, names=("other",))}, "names"),
        (lambda _: {"previous": 2}, "its states"),
        (lambda _: {"sample_time": 2.0}, "sample time"),
    ],
)
def test_no_part_of_the_plant_may_be_looser_than_written(change, cause):
    with pytest.raises(CertificateError, match=cause):
        check(built("busy"), **change(built("busy").plant))


def test_stored_corners_are_the_written_ones():
    with pytest.raises(CertificateError, match="its corners are not as written"):
        check(built("corners"), B_corners=built("corners").plant.B_corners.clip(0.91))


def test_verify_says_what_it_checked(tmp_path):
    shown = verify(built("busy"), tmp_path)
    assert "covers the problem as written in its model, observer, limits and W" in shown
    assert "Assumed" not in shown
    assert "limits and W, with the model's error in it" in verify(built("folded"), tmp_path)
    measured = build(scalar(states=NOISE, disturbance={"measured": True}, sets=BACKUP))
    assert "Assumed that W has the noise in it already" in verify(measured, tmp_path)
    assert "Assumed that the states keep to" in verify(build(FOLDED | {"sets": BACKUP}), tmp_path)


def test_corners_of_u_that_cannot_be_listed_are_owned_up_to(monkeypatch):
    monkeypatch.setattr(cover, "_MOST_CHOICES", 0)
    checked, given = check(build(scalar(model=GAIN, inputs={"H": [[1]], "h": [4]}, sets=BACKUP)))
    assert not checked
    assert "corners of U" in given[0]


def from_log(folder, **changes):
    rows = np.random.default_rng(0).uniform(-1, 1, (40, 2))
    np.savetxt(folder / "log.csv", rows, delimiter=",", header="x1,u1", comments="")
    return build(scalar(sets=BACKUP, **changes) | {"disturbance": {"from_log": 1.5}}, log=folder / "log.csv")


def test_a_w_from_a_log_is_assumed_but_must_hold_the_residuals(tmp_path):
    design = from_log(tmp_path, inputs={"rate": [1]})
    assert "model and limits Assumed W, which comes from a log" in verify(design, tmp_path)
    with pytest.raises(CertificateError, match="largest residual"):
        check(design, **scaled("disturbance", 0.99)(design.plant))


@pytest.mark.parametrize("model", [WALL, {"A_lags": [[[0.2]]]}], ids=["outputs", "lags"])
def test_a_log_sizes_w_for_hidden_states_too(model, tmp_path):
    design = from_log(tmp_path, model=model)
    assert design.plant.disturbance.upper == pytest.approx(1.5 * np.abs(design.calibration.residuals).max())


@pytest.mark.parametrize(("text", "why"), [("", "no problem text"), ("[model", "cannot be read")])
def test_without_a_problem_text_verify_neither_fails_nor_claims(text, why, tmp_path):
    shown = verify(replace(built("corners"), problem_text=text), tmp_path)
    assert "Plant NOT checked" in shown
    assert why in shown
    assert "Certificate passed" in shown


@pytest.mark.parametrize("path", sorted((ROOT / "tests/fixtures").glob("*.h5")), ids=lambda path: path.name)
def test_released_artifacts_pass(path):
    assert check(load(path)) == (True, [])


def test_a_model_object_leaves_its_text_to_check_against():
    tables = scalar(disturbance=PAIR, sets=BACKUP) | {"model": {"C": True, "sample_time": 0.5}}
    assert check(build(tables, model=StateSpace(-A, WALL["B"], WALL["C"], 0))) == (True, [])


def test_build_returns_no_design_whose_derivation_is_wrong(monkeypatch):
    monkeypatch.setattr(observer, "_ROUNDING", -1e-6)
    with pytest.raises(CertificateError, match=r"W is too small.*please report it"):
        build(CASES["outputs"] | {"sets": BACKUP})


def test_a_disturbance_in_small_units_is_not_taken_for_rounding():
    units = np.array([1e3, 1e-10])
    tables = scalar(model=WALL | {"C": [[1, 0]], "G": [[1, 0], [1, 1]]}, disturbance=PAIR, sets=BACKUP)
    plain = build(tables).plant
    tables["model"]["G"] = tables["model"]["G"] * units
    tables["disturbance"] = {side: bounds / units for side, bounds in PAIR.items()}
    assert build(tables).plant.disturbance.extent == pytest.approx(plain.disturbance.extent)


def test_the_box_around_a_thin_w_far_from_0_holds_it():
    H, h = [[0.840678, 0.664836, 0.584711], [1.691038, -0.253292, -0.242938]], [0.193178, 0.172056]
    thin = 0.15473241, 0.15473253
    W = {"lower": [0.037269, thin[0], -0.11931], "upper": [0.130482, thin[1], 0.021886], "H": H, "h": h}
    extent = problem_from(scalar(model={"G": [[1, 1, 1]]}, disturbance=W)).plant.disturbance.extent
    most = max(np.linalg.solve([*H, [0, 1, 0]], [*h, end])[0] for end in thin)
    assert extent[1, 0] == pytest.approx(most, rel=0, abs=1e-12)
