import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

import precompute
from precompute.logs import write_log
from tests.report.designs import ODD_NAMES, ROOM, artifact_of, changed, columns_of, run

REPOSITORY = Path(__file__).parents[2]
MEASURED = REPOSITORY.parent / "shared" / "data" / "darkgreybox_demo_data.csv"


def simulate(*arguments):
    result = run("simulate", *arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def room_log(path, first=21.0, steps=40):
    """A log of the room under random heating. Returns its disturbances and outside temperatures."""
    rng = np.random.default_rng(0)
    u, d, w = rng.uniform(10, 50, steps + 1), rng.uniform(0, 15, steps + 1), rng.uniform(-0.4, 0.4, steps)
    x = [first]
    for t in range(steps):
        x.append(0.9 * x[t] + 0.05 * u[t] + 0.1 * d[t] + w[t])
    write_log(path, ["Ti", "Ph", "Ta"], np.transpose([x, u, d]))
    return w, d[:-1]


def test_the_figures_are_those_of_the_trajectory(paper_artifact, tmp_path):
    figures = simulate(paper_artifact, "--steps", 200, "--seed", 4, "--csv", tmp_path / "run.csv")
    table = columns_of(tmp_path / "run.csv")
    x1, x2, u = table["x1"], table["x2"], table["u1"][:-1]
    counts = np.cumsum(((abs(x1) > 7) | (x2 < 0) | (x2 > 12))[1:])
    assert figures["cost"] == pytest.approx((x2[:-1] ** 2 + 0.1 * u**2).sum())
    assert 0 < figures["V_T"] == counts[-1] / 200
    assert figures["max_V_t"] == (counts / np.arange(1, 201)).max() <= 0.2
    assert figures["input_sums"] == {"u1": pytest.approx(u.sum())}
    assert figures["status"] == {"ok": 200, "fallback": 0, "recovering": 0, "backup": 0}
    assert figures["guaranteed"] is figures["bound_held"] is True


def test_the_text_says_whether_the_bound_and_its_conditions_held(paper_artifact):
    text = run("simulate", paper_artifact, "--steps", 30, "--alpha", 0.3, "--bound", "asymptotic").stdout
    assert "The bound held: V_t ≤ 0.3 + 2/t at every step." in text
    assert "conditions of the guarantee held" in text
    text = run("simulate", paper_artifact, "--steps", 30, "--start", "-30,-30").stdout
    assert "The bound was BROKEN" in text
    assert "did NOT hold: the start lay outside S_1" in text


@pytest.mark.parametrize("kind", ["room", "odd names"])
def test_a_trajectory_replays_as_itself(kind, tmp_path):
    artifact = artifact_of(kind, tmp_path)
    first = simulate(artifact, "--steps", 50, "--csv", tmp_path / "run.csv")
    again = simulate(artifact, "--replay", tmp_path / "run.csv", "--csv", tmp_path / "again.csv")
    assert again["steps"] == first["steps"] - 1  # the last row has no input, so a log ends before it
    tables = columns_of(tmp_path / "run.csv"), columns_of(tmp_path / "again.csv")
    for name in tables[0].keys() - {"status"}:
        assert tables[1][name][:49] == pytest.approx(tables[0][name][:49], abs=1e-6)


def test_a_replay_meets_the_disturbances_of_the_chosen_rows(tmp_path):
    w, d = room_log(tmp_path / "log.csv")
    options = "--replay", tmp_path / "log.csv", "--rows", "11:31", "--csv", tmp_path / "run.csv"
    assert simulate(artifact_of("room", tmp_path), *options)["steps"] == 20
    table = columns_of(tmp_path / "run.csv")
    x = table["Ti"]
    assert x[0] == columns_of(tmp_path / "log.csv")["Ti"][10]
    assert x[1:] - 0.9 * x[:-1] - 0.05 * table["Ph"][:-1] - 0.1 * d[10:30] == pytest.approx(w[10:30])


def test_a_log_that_starts_outside_the_sets_is_started_inside_unless_told(tmp_path):
    room_log(tmp_path / "log.csv", first=12.0)
    arguments = artifact_of("room", tmp_path), "--replay", tmp_path / "log.csv"
    result = run("simulate", *arguments, "--json")
    assert "starts outside the certified sets" in result.stderr
    assert json.loads(result.stdout)["guaranteed"]
    told = simulate(*arguments, "--start", 12)
    assert (told["start"], told["guaranteed"], told["bound_held"]) == ([12], False, False)


def test_a_replay_reads_the_log_as_the_problem_file_says(tmp_path):
    problem = changed(ROOM, calibration={"resample": True, "format": {"time_unit": "min"}})
    precompute.save(precompute.build(problem), tmp_path / "room.h5")
    write_log(tmp_path / "log.csv", ["time", "Ti", "Ph", "Ta"], [[30 * k, 21, 32, 5] for k in range(21)])
    assert simulate(tmp_path / "room.h5", "--replay", tmp_path / "log.csv")["steps"] == 10


def test_a_replay_drops_the_steps_at_a_gap_and_says_so(tmp_path):
    rows = [[3600 * k, 21, 32, 5] for k in [*range(10), *range(15, 25)]]
    write_log(tmp_path / "log.csv", ["time", "Ti", "Ph", "Ta"], rows)
    result = run("simulate", artifact_of("room", tmp_path), "--replay", tmp_path / "log.csv", "--steps", 99)
    assert "across the gaps" in result.stderr
    assert "only 18 steps" in result.stderr


@pytest.mark.skipif(not MEASURED.exists(), reason="the measured log is not in ../shared")
def test_the_measured_building_keeps_its_bound_and_saves_heat(tmp_path):
    design = precompute.build(REPOSITORY / "examples" / "logged_building.toml", log=MEASURED)
    precompute.save(design, tmp_path / "building.h5")
    arguments = tmp_path / "building.h5", "--replay", MEASURED, "--rows", "397:792"
    relaxed, strict = simulate(*arguments), simulate(*arguments, "--alpha", 0)
    assert relaxed["guaranteed"]
    assert strict["max_V_t"] == 0 < relaxed["max_V_t"] <= 0.05
    assert relaxed["input_sums"]["Ph"] < strict["input_sums"]["Ph"]


def scheduled(kind, text, folder, *more):
    (folder / "plan.csv").write_text(text)
    options = "--schedule", folder / "plan.csv", "--csv", folder / "run.csv", "--steps", 120
    return simulate(artifact_of(kind, folder), *options, *more), columns_of(folder / "run.csv")


def test_a_comfort_schedule_repeats_and_judges_the_violations(tmp_path):
    figures, table = scheduled("room", "Hour;ti lower (°C)\n" + "1;20\n" * 6 + "2;17,5\n" * 6, tmp_path)
    lower = np.resize([20] * 6 + [17.5] * 6, 121)
    assert np.array_equal(table["violated"], table["Ti"] < lower)
    assert (table["Ti"] < 20).mean() > 0.3
    assert figures["bound_held"]


def test_prices_move_the_heating_to_the_cheap_steps(tmp_path):
    figures, table = scheduled("room", "Ph_price\n1\n9\n", tmp_path)
    cheap, dear = table["Ph"][:-1].reshape(-1, 2).sum(axis=0)
    assert figures["cost"] == pytest.approx(cheap + 9 * dear)
    answers = table["Ph"][1:-1:2]  # a dear step only answers what was not foreseen
    assert np.median(answers) == pytest.approx(0, abs=1e-6)


def test_a_reference_is_tracked(tmp_path):
    _, table = scheduled("tracking", "Ti_reference\n" + "22\n" * 10 + "23\n" * 10, tmp_path)
    assert abs(table["Ti"] - np.resize([22] * 10 + [23] * 10, 121))[2:].max() < 0.51


def test_a_perfect_forecast_lowers_the_cost(tmp_path):
    costs = [
        scheduled("room", "Ph_price\n1\n9\n9\n", tmp_path, "--forecast", told)[0]["cost"]
        for told in ("present", "perfect")
    ]
    assert costs[1] < 0.9 * costs[0]


def test_alpha_max_caps_the_confidence(tmp_path):
    _, free = scheduled("tracking", "Ti_reference\n25\n25\n", tmp_path)
    _, capped = scheduled("tracking", "Ti_reference\n25\n25\n", tmp_path, "--alpha-max", 0.2)
    assert capped["alpha_t"].max() == 0.2 < free["alpha_t"].max()


def test_backup_mode_runs_and_claims_nothing(tmp_path):
    artifact = artifact_of("backup", tmp_path)
    figures = simulate(artifact, "--steps", 60)
    assert figures["status"]["backup"] > 0
    assert not figures["guaranteed"]
    assert "Nothing was guaranteed" in run("simulate", artifact, "--steps", 5).stdout


def test_pictures_keep_the_names_as_text(tmp_path):
    artifact = artifact_of("odd names", tmp_path)
    for kind in ("svg", "png", "pdf"):
        simulate(artifact, "--steps", 20, "--plot", tmp_path / f"run.{kind}")
    text = "".join("".join(ElementTree.parse(tmp_path / "run.svg").getroot().itertext()).split())
    assert all("".join(name.split()) in text for name in ODD_NAMES)
    assert imread(tmp_path / "run.png").std() > 0.05
    assert (tmp_path / "run.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Ti_lower\n20\n21\n", "Ti_lower is 21 at step 1, narrower than the design's 20"),
        ("Ti_upper\n30\n30\n", "narrower than the design's inf"),
        ("Ti_lower,Pj_price\n20,1\n19,1\n", "Pj_price fits no signal"),
        ("a,b\n1,2\n3,4\n", "Ti_lower, Ti_upper, Ti_reference, Ph_price"),
        ("Ti_lower,Ph_price\n20,1\n19,1\n,1\n19,1\n", "Ti_lower has no finite number at step 2"),
        ("time,Ph_price\n0,1\n900,2\n1800,1\n", "Give a row for each step"),
        ("time,Ph_price\n0,1\n3600,2\n7200,1\n14400,1\n", "gap in time after step 2"),
        ("", "empty"),
    ],
)
def test_a_bad_schedule_is_refused_with_its_place(text, message, tmp_path):
    (tmp_path / "plan.csv").write_text(text)
    result = run("simulate", artifact_of("room", tmp_path), "--schedule", tmp_path / "plan.csv")
    assert result.exit_code == 1
    assert "plan.csv" in result.stderr
    assert message in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--alpha 5", "write 0.05"),
        ("--start 1,2", "one value for each of: Ti"),
        ("--start nan", "finite numbers"),
        ("--rows 1:5", "--replay"),
        ("--replay log.csv --rows 5", "397:792"),
        ("--replay log.csv --seed 1", "Leave out --seed"),
        ("--replay log.csv --csv log.csv", "also an input"),
        ("--replay none.csv", "cannot read"),
        ("--schedule none.csv", "cannot read"),
        ("--csv design.h5", "also an input"),
        ("--csv a.png --plot a.png", "the same file"),
        ("--csv run.csv --plot run.bmp", ".png, .svg or .pdf"),
    ],
)
def test_a_mistake_gets_a_remedy_and_changes_no_file(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    room_log(tmp_path / "log.csv")
    artifact = artifact_of("room", tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = run("simulate", artifact, *arguments.split())
    assert result.exit_code != 0
    assert message in result.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_crossed_hard_limits_are_reported(tmp_path):
    precompute.save(precompute.build(changed(ROOM, states={"hard_lower": [19]})), path := tmp_path / "a.h5")
    assert "The hard limits were never crossed." in run("simulate", path, "--steps", 20).stdout
    cold = path, "--steps", 20, "--start", 5
    figures = simulate(*cold, "--csv", tmp_path / "run.csv")
    assert 1 < figures["hard_crossings"] == (columns_of(tmp_path / "run.csv")["Ti"] < 19).sum()
    assert "CROSSED from step 0" in (text := run("simulate", *cold).stdout)
    assert "Ti by up to 14." in text
