"""The C against Python under wrong models: the hand-over, the margins, set points and pauses."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.export.driver import SANITISED, Compiled
from benchmarks.export.oracle import Checked
from online.storage.artifact import load
from precompute import build
from tests.export.test_oracle import FIXTURES, GAPS
from tests.online.test_wrong_model import ROOM, STATED, WRONG, outside
from tests.report.designs import changed

QUICK = ("-O0",)  # to compile
NO_SETS = {"method": "none"}


def room(x, u, t):
    return 0.97 * x + 0.2 * u[0] + 0.03 * outside(t)


def checked_run(design, folder, steps, plant, x=(21.0,), single=False, flags=QUICK, **given):
    """With missed samples, gaps, pauses, overrides and restarts. `plant` is given the whole answer."""
    driver, rng = Checked(design, Compiled(design, folder, single, flags)), np.random.default_rng(0)
    x, answers, applied = np.array(x), [], np.zeros(design.plant.inputs.size)
    for t in range(steps):
        request = {"known": [outside(t)]} | {key: value(t) for key, value in given.items()}
        request |= {"missed": True} if t % 41 == 30 else {"x": x}
        if applied is not None:
            request["applied"] = applied
        if t % 170 in (100, 102):
            request = {"pause": True}
        if t % 170 not in (60, 61, 99, 101, 103):
            answers.append(driver.ask(request | {"sample": t}, cut_off=t % 3 == 0))
        x, applied = plant(x, answers[-1], t)
        x = x + rng.uniform(-0.05, 0.05, len(x))
    driver.close()
    assert max(driver.gaps) < 10 * GAPS[single]
    return answers


def turns(answers):
    """How often the backup took over, and how often the model came back."""
    changes = np.diff([1] + [int(answer["trusted"]) for answer in answers])
    return (changes < 0).sum(), (changes > 0).sum()


@pytest.mark.parametrize(
    ("fault", "tables", "single"),
    [
        ("strong", ROOM, True),
        ("sign", changed(STATED, sets=NO_SETS, disturbance={"lower": [-2], "upper": [2]}), False),
        ("delay", changed(ROOM, sets=NO_SETS, model={"sample_time": 1800}), False),
        ("offset", changed(STATED, sets={"method": "implicit", "count": 2}, inputs={"rate": [3]}), False),
    ],
)
def test_a_wrong_model_is_set_aside_at_the_same_step(fault, tables, single, tmp_path):
    design = build(changed(tables, model=WRONG[fault]))
    answers = checked_run(design, tmp_path, 250, lambda x, a, t: (room(x, a["u"], t), None), single=single)
    assert turns(answers)[0]
    assert {answer["status"] for answer in answers if not answer["trusted"]} == {"backup", "paused"}


def test_the_model_returns_at_the_same_steps(tmp_path):
    def plant(x, answer, t):  # an error that only shows while the model is in control
        return room(x, answer["u"], t) + 0.2 * answer["trusted"], None

    answers = checked_run(build(changed(STATED, controller={"alpha": 0.2})), tmp_path, 560, plant)
    assert turns(answers)[1] == 2


@pytest.mark.parametrize("method", ["auto", "none"])
def test_a_steady_error_is_steered_out_with_no_backup(method, tmp_path):
    states = {"upper": [23], "preferred_upper": [20.2]}
    design = build(changed(ROOM, backup={"raises": [""]}, states=states, sets={"method": method}))
    answers = checked_run(design, tmp_path, 250, lambda x, a, t: (room(x, a["u"], t) - 0.2, None))
    assert turns(answers) == (0, 0)
    assert answers[-1]["violations"] < 30


def test_the_backup_follows_a_schedule_and_a_reference(tmp_path):
    def plant(x, answer, t):
        return room(x, answer["u"], t) - 0.35 * (t > 20) - 0.3 * (t % 50 > 42), None

    def lower(t):
        return np.where((t + np.arange(9)) % 48 < 30, 20, 16 if t < 150 else -np.inf)

    cost = {"Q": [[1]], "reference": [20.5]}
    design = build(changed(STATED, states={"upper": [25], "setback_lower": [16]}, cost=cost))
    answers = checked_run(design, tmp_path, 300, plant, lower=lower, reference=lambda t: [15 + t % 13])
    assert turns(answers)[0]


def test_zones_with_heating_and_cooling_keep_the_rows_and_the_rate_of_u(tmp_path):
    A, B = np.array([[0.93, 0.02], [0.02, 0.93]]), np.array([[0.3, -0.3, 0, 0], [0, 0, 0.3, -0.3]])
    tables = changed(
        ROOM,
        model={"A": A, "B": 3 * B, "E": [[0.05], [0.05]]},
        states={"names": ["a", "b"], "lower": [20, 18], "upper": [24, 23]},
        inputs={"names": [*"cdef"], "lower": [0] * 4, "upper": [5] * 4, "rate": [2] * 4},
        disturbance={"lower": [-0.1] * 2, "upper": [0.1] * 2},
        cost={"price": [1] * 4},
        controller={"horizon": 3},
        sets=NO_SETS,
    )
    design = build(changed(tables, inputs={"H": [[1, 0, 1, 0]], "h": [5]}))
    answers = checked_run(
        design, tmp_path, 250, lambda x, a, t: (A @ x + B @ a["u"] + 0.1 + 1.6 * (t > 120), None), (22, 21)
    )
    u = np.array([answer["u"] for answer in answers if not answer["trusted"]])
    assert 5 - 1e-6 < (u[:, 0] + u[:, 2]).max() <= 5
    assert u[:, 1].max() > 1


@pytest.mark.parametrize(
    "limits", [{}, {"lower": [20.2, 21], "upper": [23.2, 26], "step": [0.5, 0.1], "lead": [1.2, 2]}]
)
def test_the_set_points_of_a_heater_and_a_cooler_agree(limits, tmp_path):
    on = np.zeros(2, bool)

    def plant(x, answer, t):
        used = np.zeros(2)
        for _ in range(5):
            on[:] = [1, -1] * (answer["set_point"] - x - 0.4) > np.where(on, -0.4, 0.4)
            x, used = x + (room(x, [6 * (on @ [1, -1])], t) - x + 0.9 * (150 < t < 230)) / 5, used + 1.2 * on
        return x, used

    inputs = {"names": ["Heater", "Cooler"], "lower": [0, 0], "upper": [6, 6], "set_point_of": ["Room"] * 2}
    tables = changed(
        ROOM, model={"B": [[0.2, -0.2]]}, states={"upper": [23]}, inputs=inputs, cost={"price": [1, 1]}
    )
    if not limits:  # heat is worth storing, up to a preferred bound
        tables = changed(tables, states={"preferred_upper": [21.5]}, cost={"price": [-0.01, 1]})
    design = build(tables | {"set_points": limits})
    answers = checked_run(design, tmp_path, 400, plant, flags=SANITISED if limits else QUICK)
    assert turns(answers)[0]
    assert len({answer["set_point"][0] for answer in answers if answer["status"] != "paused"}) > 2


@pytest.mark.parametrize("name", ["loops_v3.h5", "hidden_v2.h5"])
def test_stored_designs_agree_through_a_spell_of_errors(name, tmp_path):
    design = load(FIXTURES / name)
    model = design.plant
    state = model.at_rest(np.array([22.0]), np.array([outside(0)]))

    def plant(x, answer, t):
        state[:] = model.predict(state, np.array(answer["u"]), np.array([outside(t)]))
        state[0] += 1.5 * (-1) ** t * (20 < t < 40)
        return state[:1].copy(), None

    assert turns(checked_run(design, tmp_path, 300, plant, (22,)))[0]


def test_a_pause_counts_nothing_and_needs_a_reading_after_it(tmp_path):
    driver = Compiled(build(STATED), tmp_path, True, QUICK)
    assert driver.ask({"pause": True, "sample": 0})["t"] == 0
    driver.ask({"x": [21], "known": [5], "sample": 5})
    assert driver.ask({"pause": True, "sample": 2}) == {"error": "missing"}
    paused = driver.ask({"pause": True, "sample": 6}, cut_off=True)
    assert np.isnan([*paused["expected"], *paused["set_point"]]).all()
    assert driver.ask({"known": [5], "sample": 7}) == {"error": "no measurement"}
    answer = driver.ask({"x": [23], "known": [5], "sample": 500})
    driver.close()
    assert (answer["t"], answer["violations"], answer["guaranteed"]) == (1, 0, True)


def test_a_state_goes_on_under_other_loops(tmp_path):
    design = build(changed(STATED, inputs={"set_point_of": ["Room"]}))
    bare = replace(design, thermostats=None, backup=replace(design.backup, gain=np.zeros(1)))
    first, second = (Compiled(each, tmp_path / str(i), True, QUICK) for i, each in enumerate([design, bare]))
    assert not [first.ask({"x": [21 + t % 2], "known": [5]}) for t in range(20)][-1]["trusted"]
    assert not second.restore(first.save())
    assert second.ask({"x": [21], "known": [5]})["trusted"]
    assert not first.restore(second.save())
    assert first.ask({"x": [21], "known": [5]})["set_point"][0] > 20
    first.close()
    second.close()
