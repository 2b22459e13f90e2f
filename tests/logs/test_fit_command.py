"""`dadmpc fit`, and the commands that it tells the user to run next."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from examples.room_log import main as write_room_log
from online.links.link_file import LinkFile
from online.links.starter import starter
from precompute import build
from precompute.cli import dadmpc
from precompute.problem import read_problem

DATA = Path(__file__).parents[3] / "shared" / "data"
ROOM = "fit room.csv --states Room --inputs Heater --known Outside"
BUILDING = ("darkgreybox_demo_data.csv", "--states Ti --inputs Ph --known Ta")
BOARD = ("tclab_sine_test_5min_period.csv", "--states T1 --inputs Q1")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_room_log(Path("room.csv"))


def run(line, code=0):
    result = CliRunner().invoke(dadmpc, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def measured(name):
    if not (DATA / name).exists():
        pytest.skip("the measured logs are not in ../shared/data")
    return shlex.quote(str(DATA / name))


def follow_the_advice(fit):
    """Run the suggested `sets` and `simulate`. Gives the replay's figures and the suggested `report`."""
    sets, simulate, report = (line.removeprefix("Next: dadmpc ") for line in fit.stdout.splitlines()[-3:])
    run(sets)
    return json.loads(run(f"{simulate} --json").stdout), report


def test_from_an_export_to_a_guaranteed_replay():
    fit = run(f"{ROOM} --sample-time 1h --date-order dmy -o design/room.toml")
    problem = read_problem("design/room.toml")
    assert 'log = "../room.csv"' in problem.text
    assert (problem.plant.sample_time, problem.log_options.date_order) == (3600, "dmy")
    replay, _ = follow_the_advice(fit)
    assert replay["steps"] == problem.rows[1] - problem.rows[0]
    assert replay["guaranteed"]
    assert replay["max_V_t"] <= 0.05


@pytest.mark.parametrize(
    "line",
    [
        "room.csv --states Room --inputs Heater Outside",
        "room.csv --inputs Heater,Outside --states=Room",
        "--states Room --inputs Heater --inputs Outside room.csv",
    ],
)
def test_lists_of_names(line):
    run(f"fit {line}")
    assert read_problem("room.toml").plant.inputs.names == ("Heater", "Outside")


def test_nothing_is_overwritten_unasked():
    Path("room.toml").write_text("# my edits")
    log = Path("room.csv").read_bytes()
    assert "--force" in run(ROOM, 1).stderr
    assert "also an input" in run(f"{ROOM} -o room.csv --force", 1).stderr
    assert "no column Sun" in run(f"{ROOM} Sun --force", 1).stderr
    assert (Path("room.toml").read_text(), Path("room.csv").read_bytes()) == ("# my edits", log)
    run(f"{ROOM} --force")
    assert "CHECK" in Path("room.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("log", "more", "steps", "guaranteed"),
    [
        (BUILDING, "", 395, True),
        (BUILDING, "--lags 1", 393, False),
        (BOARD, "", 449, False),
        (BOARD, "--sample-time 10", 44, True),
        (BOARD, "--sample-time 10 --lags 2", 41, True),
    ],
)
def test_measured_logs(log, more, steps, guaranteed):
    fit = run(f"fit {measured(log[0])} {log[1]} {more} -o p.toml")
    replay, report = follow_the_advice(fit)
    assert (replay["steps"], replay["guaranteed"]) == (steps, guaranteed)
    assert ("backup mode" in fit.stdout) != guaranteed
    assert replay["max_V_t"] <= 0.05
    if not more:
        run(f"{report} --steps 20")
        assert "<html" in Path("p.html").read_text(encoding="utf-8")


def test_the_heaters_that_never_move_are_named():
    error = run(f"fit {measured('tclab_step_test.csv')} --states T1 --inputs Q1 Q2 -o p.toml", 1).stderr
    assert "Q1 never moves (it is always 50)" in error
    assert "Q2 never moves (it is always 0)" in error
    assert not Path("p.toml").exists()


def test_a_boiler_is_not_blamed_for_failing_to_cool():
    fit = run(f"fit {measured(BUILDING[0])} {BUILDING[1]} --lags 1 -o p.toml")
    assert "Ti cannot be held at or above 14.5" in fit.stdout


def cycling_log(path):
    """A week of a room between two thermostats. The cooler runs on one afternoon."""
    rng, x, heat, cool, rows = np.random.default_rng(0), 21.0, 0, 0, ["Room,Heater,Cooler,Outside"]
    for t in range(672):
        weather = 8 + 6 * np.sin(t * np.pi / 48) + 18 * (400 < t < 440)
        heat, cool = 4 * (x < 20.6 + 0.8 * bool(heat)), 2 * (x > 23.4 - 0.8 * bool(cool))
        rows.append(f"{x:.2f},{heat},{cool},{weather:.1f}")
        x += 0.05 * (weather - x) + 0.3 * heat - 0.3 * cool + rng.normal(0, 0.03)
    path.write_text("\n".join(rows))


def test_fit_writes_a_backup_and_set_points_that_the_link_file_takes():
    cycling_log(Path("two.csv"))
    line = (
        "fit two.csv --states Room --inputs Heater Cooler --known Outside --limit Room=20:24 --lags 0 --force"
    )
    shown = run(f"{line} --set-point-of heater=room --minimise Heater Cooler --row-time 900").stdout
    assert "Heater raises Room to 2" in shown
    assert "Cooler lowers Room to 2" in shown
    design = build("two.toml")
    assert design.thermostats.state.tolist() == [0, -1]
    assert 20.5 < design.backup.aim[0] < 21.4 < 22.6 < design.backup.aim[1] < 23.6
    for protocol in "mqtt", "modbus":
        Path("link.toml").write_text(starter(design, protocol).replace('= ""', '= "127.0.0.1"'))
        assert LinkFile(Path("link.toml"), design, True).outputs["Heater"].set_point_of == "Room"
    assert "as --raises and --lowers give it" in run(f"{line} --lowers Heater", 1).stderr
    assert "both name Heater" in run(f"{line} --lowers Heater --raises Heater", 1).stderr
    assert "not among --states" in run(f"{line} --set-point-of Heater=Hall", 1).stderr


def test_a_direction_that_the_model_contradicts_is_kept_and_warned_of():
    assert "the model says the opposite" in run(f"{ROOM} --lowers Heater").stderr
    assert read_problem("room.toml").backup.sign.tolist() == [-1]
