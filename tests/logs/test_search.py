"""`fit` with limits, and the false readings and coarse sensors that it notices."""

import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from online import Controller
from online.errors import InputError
from precompute import build, fit_problem
from precompute.cli import dadmpc
from precompute.errors import LogError
from precompute.fit import LagModel, Signals
from precompute.fit.reach import reach
from precompute.fit.sensors import resolution
from precompute.logs import read_log
from precompute.study.start import holds, start_near

CASES = Path(__file__).parent / "cases"
GOOD = CASES / "good.csv"  # x⁺ = 0.9 x + 0.4 u + 0.1 d, every 10 min
ROOM = {"states": ["Room"], "inputs": ["Heater"], "known": ["Outside"]}
PINNED = ROOM | {"lags": 0, "sample_time": 600.0}
FLAGS = "--states Room --inputs Heater --known Outside --lags 0 --sample-time 10min"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fit(line, code=0):
    result = CliRunner().invoke(dadmpc, ["fit", str(GOOD), *shlex.split(f"{FLAGS} -o a.toml {line}")])
    assert result.exit_code == code, result.output
    return result.output


def saved(fitted):
    Path("fit.toml").write_text(fitted.text, encoding="utf-8")
    return build("fit.toml")


def test_the_unedited_file_keeps_the_true_room_in_bounds_on_little_heat():
    fitted = fit_problem(GOOD, **PINNED, limits={"Room": (21, None)}, minimise=["Heater"])
    design = saved(fitted)
    assert fitted.certified
    assert design.calibration.outside == 0
    assert fitted.fit.model.gains[0, 0] == pytest.approx([0.9, 0.4, 0.1], abs=0.01)
    controller, x, cold, heat = Controller(design), 22.0, [], []
    for w in np.random.default_rng(0).uniform(-0.05, 0.05, 400):
        heat.append(controller.step([x], [5.0]).u[0])
        x = 0.9 * x + 0.4 * heat[-1] + 0.5 + w
        cold.append(x < 21)
    assert np.mean(cold) <= 0.05
    assert np.mean(heat) == pytest.approx(4.0, rel=0.02)  # what holds exactly 21


def test_sensor_noise_is_certified_through_an_observer():
    rng, x, rows = np.random.default_rng(0), 5.0, []
    for u in np.repeat(rng.random(15), 40):
        rows.append([x + rng.uniform(-0.2, 0.2), u])
        x = 0.97 * x + 0.3 * u
    np.savetxt("noisy.csv", rows, "%.5f", ",", header="y,u", comments="")
    fitted = fit_problem("noisy.csv", states=["y"], inputs=["u"], limits={"y": (4, 6)}, lags=0)
    model = fitted.fit.model
    assert fitted.certified
    assert model.p >= 0.9
    assert model.settling()[0, 0] * model.gains[0, 0, 1] == pytest.approx(10, rel=0.05)


def test_a_state_can_be_maximised_and_have_a_preferred_bound():
    fit("--maximise Room --minimise Heater --prefer Room=:24")
    tables = tomllib.loads(Path("a.toml").read_text(encoding="utf-8"))
    assert tables["cost"] == {"price": [1], "state_price": [-1], "S": "auto"}
    assert (tables["states"]["preferred_upper"], "preferred_lower" in tables["states"]) == ([24], False)


def test_the_flags_reach_the_file_and_the_plot_is_drawn():
    fit("--limit Room=21: --setback Room=16: --noise Room=0.05 --minimise Heater --alpha 0.1 --plot a.png")
    tables = tomllib.loads(Path("a.toml").read_text(encoding="utf-8"))
    assert (tables["states"]["setback_lower"], tables["states"]["noise"]) == ([16], [0.05])
    assert tables["cost"] == {"price": [1], "S": "auto"}
    assert (tables["controller"]["alpha"], tables["controller"]["gains"]) == (0.1, "fixed")
    assert tables["model"]["sample_time"] == 600
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_limits_out_of_reach_give_backup_mode_and_limits_that_do_certify():
    said = fit("--limit Room=21: --limit Heater=0:4")  # that holds 16 + Outside, and Outside falls to 2.4
    assert 'method = "none"' in Path("a.toml").read_text(encoding="utf-8")
    assert "guarantee is available" not in said
    tightest = said.split("that can be are ")[1].split(". ")[0]
    assert 17 < float(tightest.removeprefix("--limit Room=").rstrip(":")) < 18.4
    assert "guarantee is available" in fit(f"{tightest} --limit Heater=0:4 --force")


@pytest.mark.parametrize("limit", ["Room=35: --limit Heater=0:20", "Room=5:"])
def test_no_guarantee_is_announced_for_a_bound_outside_the_log(limit):
    said = fit(f"--limit {limit}")
    assert "guarantee is available" not in said
    room = read_log(GOOD, ["Room"]).values
    assert f"the log has {room.min():g} to {room.max():g}" in said


def test_an_input_with_no_effect_is_refused():
    np.savetxt(
        "idle.csv", np.random.default_rng(0).normal(size=(300, 2)), "%.4f", ",", header="y,u", comments=""
    )
    with pytest.raises(LogError, match="whether u raises or lowers y"):
        fit_problem("idle.csv", states=["y"], inputs=["u"], limits={"y": (-2, 2)}, lags=0)


@pytest.mark.parametrize(
    ("name", "column"), [("input", "Heater"), ("known", "Outside"), ("known_late", "Outside")]
)
def test_a_code_is_named_by_its_cell_and_dropped(name, column, caplog):
    path = CASES / f"code_in_{name}.csv"
    row = next(i for i, line in enumerate(path.read_text().splitlines(), 1) if "-999" in line)
    fitted = fit_problem(path, **ROOM)
    assert f"row {row}: {column} is -999" in caplog.text
    assert fitted.fit.model.gains[0, 0] == pytest.approx([0.9, 0.4, 0.1], abs=0.02)
    assert saved(fitted).calibration.outside == 0


@pytest.mark.parametrize(
    ("wish", "message"),
    [
        ({"limits": {"Rom": (21, None)}}, "Did you mean Room"),
        ({"limits": {"Room": (24, 21)}}, "lower limit first"),
        ({"limits": {"Room": (21, None)}, "setback": {"Room": (22, None)}}, "must widen"),
        ({"prefer": {"Room": (24, 21)}}, "--prefer Room=24:21 leaves no room"),
        ({"minimise": ["Room"], "maximise": ["room"]}, "both name Room"),
        ({"noise": {"Room": -1}}, "0 or more"),
        ({"minimise": ["Outside"]}, "not among --states or --inputs"),
    ],
)
def test_wrong_wishes_are_refused(wish, message):
    with pytest.raises(InputError, match=message):
        fit_problem(GOOD, **ROOM, **wish)


@pytest.mark.parametrize("step", [0.1, 0.5])
def test_a_sensors_step_is_noticed(step):
    true = 20 + 2 * np.sin(np.arange(500) / 17)
    assert resolution(np.round(true / step) * step) == step
    assert resolution(true) == 0


def test_the_reach_of_a_first_order_model_is_its_worst_equilibrium():
    model = LagModel(Signals(("x",), ("u",), ("d",)), np.array([[[0.9, 0.4, 0.1]]]), np.zeros(1), p=0.0)
    held = reach(model, np.array([[0.0], [6]]), np.array([[-5.0], [10]]), np.array([[-0.1], [0.2]]))
    assert (held.floor[0], held.ceiling[0]) == pytest.approx((24 - 5 - 1, 10 + 2))


def test_a_replay_of_a_cold_start_begins_inside_the_sets():
    rng, x, element, rows = np.random.default_rng(0), -5.0, 0.0, []  # no input holds x below 0
    for u in np.repeat(rng.random(15), 20):
        rows.append([x, u])
        x, element = 0.9 * x + element + rng.uniform(-0.01, 0.01), 0.6 * element + 0.4 * u
    np.savetxt("cold.csv", rows, "%.5f", ",", header="y,u", comments="")
    design = saved(fit_problem("cold.csv", states=["y"], inputs=["u"], limits={"y": (4.5, 5.5)}, lags=1))
    assert holds(design, start_near(design, np.array([-5.0]), np.zeros(0)))
