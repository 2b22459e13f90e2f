"""A controller whose model is not the plant's. The plants here count for themselves."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from online import Controller
from online.commands.cli import main
from online.commands.describe import summary
from online.storage.artifact import format_version, load
from precompute import build, save
from precompute.errors import ProblemError
from tests.online.test_fixtures import FIXTURES
from tests.report.designs import changed

ROOM = {
    "model": {"A": [[0.97]], "B": [[0.2]], "E": [[0.03]]},
    "states": {"names": ["Room"], "lower": [20]},
    "inputs": {"names": ["Heater"], "lower": [0], "upper": [6]},
    "known": {"names": ["Outside"], "lower": [-5], "upper": [15]},
    "disturbance": {"lower": [-0.1], "upper": [0.1]},
    "cost": {"price": [1]},
    "controller": {"horizon": 8, "gains": "fixed"},
}
STATED = ROOM | {"backup": {"raises": ["Room"], "gain": [2], "aim": [20.7]}}
WRONG = {
    "strong": {"B": [[0.6]]},
    "weak": {"B": [[0.07]]},
    "sign": {"B": [[-0.2]]},
    "delay": {"B": [[0]], "B_lags": [[[0]], [[0]], [[0.2]]]},
    "offset": {"c": [0.4]},
}


def outside(t):
    return 3 + 5 * np.sin(t * np.pi / 48)


def run(controller, steps, x=21.0, push=lambda t: 0, first=0, **given):
    """The answers, and the temperature that each was given."""
    rng, answers, temperatures = np.random.default_rng(first), [], []
    for t in range(first, first + steps):
        keywords = {key: value(t) for key, value in given.items()}
        answers.append(controller.step([x], [outside(t)], **keywords))
        temperatures.append(x)
        x = 0.97 * x + 0.2 * answers[-1].u[0] + 0.03 * outside(t) + rng.uniform(-0.1, 0.1) + push(t)
    return answers, np.array(temperatures)


def turns(answers):
    """The steps at which the backup took over, and those at which the model came back."""
    changes = np.diff([1] + [int(step.trusted) for step in answers])
    return np.flatnonzero(changes < 0), np.flatnonzero(changes > 0)


@pytest.mark.parametrize("tables", [ROOM, STATED], ids=["derived", "stated"])
@pytest.mark.parametrize("fault", WRONG)
def test_a_wrong_model_is_set_aside_and_both_the_band_and_the_second_promise_are_kept(tables, fault):
    method = "none" if fault in ("sign", "delay", "weak") else "auto"
    controller = Controller(build(changed(tables, model=WRONG[fault], sets={"method": method})))
    answers, x = run(controller, 1500)
    count = np.cumsum(x < 20)
    assert count[-1] <= 0.06 * 1500
    assert (count <= 0.05 * np.arange(1500) + 97 + controller.counts["longest_lapse"]).all()
    assert turns(answers)[0][0] <= 48
    assert x[200:].mean() < 21.5
    for step in answers:
        assert 0 <= step.u[0] <= 6
        assert step.trusted or (step.status == "backup" and not step.protected and "new model" in step.breach)


@pytest.mark.parametrize(
    "tables", [{"states": {"upper": [24]}}, {"cost": {"price": [0], "Q": [[1]], "reference": [21]}}]
)
def test_an_input_that_can_only_be_of_use_one_way_is_taken_to_act_that_way(tables):
    x = run(Controller(build(changed(ROOM, model=WRONG["sign"], sets={"method": "none"}, **tables))), 2500)[1]
    assert ((x < 20) | (x > 24)).mean() <= 0.06


def test_a_cooler_in_a_climate_that_is_often_cold_is_still_a_cooler():
    tables = changed(ROOM, model=WRONG["sign"], states={"upper": [24]}, known={"upper": [30]})
    assert summary(build(changed(tables, sets={"method": "none"})))["backup"]["gain"][0] < 0


def test_a_slow_input_and_long_samples_do_not_make_one_kick_a_wrong_model():
    tables = changed(ROOM, inputs={"rate": [0.5]}, model={"sample_time": 3600})
    assert all(step.trusted for step in run(Controller(build(tables)), 200, push=lambda t: -3 * (t == 40))[0])


def test_a_missed_sample_counts_once_a_reading_has_spoken_against_the_model():
    controller = Controller(build(STATED))
    controller.step([23], [5])
    assert not controller.coast([5]).violated
    controller.step([25], [5])
    assert controller.coast([5]).violated


def test_the_hand_over_makes_no_bump():
    answers = run(Controller(build(changed(STATED, model=WRONG["sign"], sets={"method": "none"}))), 40)[0]
    at = turns(answers)[0][0]
    moves = np.abs(np.diff([step.u[0] for step in answers[at - 1 : at + 8]]))
    assert moves[0] <= 6 / 16
    assert moves.max() <= 6 / 4


@pytest.mark.parametrize(
    ("start", "push"),
    [(21, lambda t: -6 * (t == 50)), (21, lambda t: -0.5 * (t % 150 < 4)), (10, lambda t: 0)],
    ids=["a deep kick", "short spells", "a cold start"],
)
def test_a_stray_breach_does_not_set_the_model_aside(start, push):
    answers, x = run(Controller(build(STATED)), 600, start, push)
    assert not answers[-1].guaranteed
    assert all(step.trusted for step in answers)
    assert x[150:].mean() < 20.5


def test_the_model_returns_once_it_predicts_well_and_ever_more_slowly(caplog):
    controller, x, answers = Controller(build(STATED)), 21.0, []
    while len(answers) < 1300:  # an error that only shows while the model is in control
        answers.append(controller.step([x], [5]))
        x = 0.97 * x + 0.2 * answers[-1].u[0] + 0.15 + 0.15 * answers[-1].trusted
    aside, back = turns(answers)
    assert (back - aside[: len(back)]).tolist() == [96, 384]
    assert "back in control" in caplog.text
    assert not any(step.trusted for step in run(controller, 400, x, lambda t: 0.15)[0])


def test_protection_returns_with_the_model():
    answers = run(Controller(build(STATED)), 700, push=lambda t: -0.3 * (20 <= t < 50))[0]
    assert [len(each) for each in turns(answers)] == [1, 1]
    assert answers[turns(answers)[1][0]].protected
    assert answers[-1].protected


def test_a_growing_debt_sets_aside_a_model_whose_errors_stay_in_w():
    wide = {"lower": [-2], "upper": [2]}
    tables = changed(STATED, model=WRONG["sign"], disturbance=wide, sets={"method": "none"})
    answers, x = run(Controller(build(tables)), 1000)
    assert not any("no disturbance" in (step.breach or "") for step in answers[: turns(answers)[0][0]])
    assert turns(answers)[0][0] < 20
    assert (x < 20).mean() <= 0.06


@pytest.mark.parametrize("method", ["auto", "none"])
@pytest.mark.parametrize("error", [0.12, 0.25])
def test_a_steady_error_is_steered_out_with_no_backup(method, error):
    tables = changed(ROOM, backup={"raises": [""]}, sets={"method": method})
    answers, x = run(Controller(build(tables)), 1500, push=lambda t: -error)
    assert all(step.trusted for step in answers)
    assert (x < 20).mean() <= 0.053
    assert x[100:].mean() < 20.3


def test_a_users_backup_acts_with_sets_too_and_its_failure_is_made_up_for():
    def thermostat(s):
        if s.t > 300:
            raise RuntimeError("broken")
        return [100 * (s.x[0] < 20.5)]

    answers, x = run(Controller(build(changed(ROOM, model=WRONG["offset"])), backup=thermostat), 500)
    at = turns(answers)[0][0]
    assert [step.u[0] for step in answers[at:300]] == [6 * (each < 20.5) for each in x[at:300]]
    assert x[300:].min() > 20


def test_a_plant_that_only_the_model_can_stabilise_is_not_handed_over():
    pendulum = {
        "model": {"A": [[1.02, 0.1], [0.4, 1.02]], "B": [[0.005], [0.1]]},
        "states": {"lower": [-1, -np.inf], "upper": [1, np.inf]},
        "inputs": {"lower": [-20], "upper": [20]},
        "disturbance": {"lower": [-0.001] * 2, "upper": [0.001] * 2},
        "cost": {"Q": [[1, 0], [0, 0]], "R": [[0.001]]},
    }
    slow = {"model": {"A": [[1, 0.02], [0.004, 1]], "B": [[0], [0.02]]}, "cost": {"price": [1]}}
    slow |= {
        "states": {"lower": [-1, -np.inf]},
        "inputs": {"lower": [0], "upper": [1]},
        "sets": {"method": "none"},
    }
    assert summary(build(pendulum | slow))["backup"]["gain"] == [0]
    for tables in pendulum, pendulum | {"backup": {"raises": ["x1"]}}:
        controller, x, rng = Controller(build(tables)), np.zeros(2), np.random.default_rng(0)
        for _ in range(100):
            step = controller.step(x)
            x = controller.design.plant.predict(x, step.u, np.zeros(0)) + rng.choice([-0.01, 0.01], 2)
            assert step.trusted
        assert np.abs(x).max() < 1


@pytest.mark.parametrize("too_strong", [3, 10])
def test_zones_with_heating_and_cooling_are_held_without_a_fight(too_strong):
    A, B = np.array([[0.93, 0.02], [0.02, 0.93]]), np.array([[0.3, -0.3, 0, 0], [0, 0, 0.3, -0.3]])
    tables = {
        "model": {"A": A, "B": too_strong * B, "E": [[0.05], [0.05]]},
        "states": {"lower": [20, 18], "upper": [24, 23]},
        "inputs": {"lower": [0] * 4, "upper": [5] * 4, "H": [[1, 0, 1, 0]], "h": [7], "rate": [2] * 4},
        "known": {"lower": [5], "upper": [35]},
        "disturbance": {"lower": [-0.1] * 2, "upper": [0.1] * 2},
        "cost": {"price": [1] * 4},
        "sets": {"method": "none"},
    }
    controller, x, inputs, out = Controller(build(tables)), np.array([22.0, 21.0]), [], 0
    for t in range(1500):
        weather = 20 + 15 * np.sin(t * np.pi / 400)
        inputs.append(controller.step(x, [weather]).u)
        x = A @ x + B @ inputs[-1] + 0.05 * weather
        out += ((x < [20, 18]) | (x > [24, 23])).any()
    u = np.array(inputs)
    assert out <= 0.06 * 1500 or too_strong == 10  # loops that are sized by such a model are too weak alone
    assert (np.minimum(u[:, ::2], u[:, 1::2]) > 0.1).mean() < 0.02
    assert (u[:, 0] + u[:, 2]).max() <= 7
    assert np.abs(np.diff(u, axis=0)).max() <= 2


def test_the_backup_follows_a_schedule():
    def lower(t):
        return np.where((t + np.arange(25)) % 96 < 48, 20, 16)

    tables = changed(
        STATED, model=WRONG["offset"], states={"setback_lower": [16]}, controller={"horizon": 24}
    )
    answers, x = run(Controller(build(tables)), 960, lower=lower)
    t = np.arange(960)
    assert not any(step.trusted for step in answers[96:])
    assert (x < np.where(t % 96 < 48, 20, 16)).mean() <= 0.05
    assert x[t % 96 == 70].mean() < 17.5


def test_a_sample_that_is_missed_under_the_backup_counts_as_a_violation():
    controller = Controller(build(changed(STATED, model=WRONG["offset"])))
    run(controller, 200)
    assert controller.coast([5]).violated


def test_all_of_it_survives_a_restart_at_any_step():
    design = build(changed(STATED, inputs={"set_point_of": ["Room"]}))

    class Restarting:
        text = Controller(design).save_state()

        def step(self, *arguments):
            other.restore_state(self.text)
            answer, self.text = other.step(*arguments), other.save_state()
            return answer

    other = Controller(design)
    ours, theirs = (
        run(each, 450, push=lambda t: -0.3 * (t < 30))[0] for each in (Controller(design), Restarting())
    )
    assert len(turns(ours)[1]) == 1
    for one, same in zip(ours, theirs, strict=True):
        assert (one.trusted, one.violations) == (same.trusted, same.violations)
        assert [*one.u, *one.set_point] == pytest.approx([*same.u, *same.set_point], abs=1e-6)


def test_a_new_model_is_trusted_and_new_settings_are_not():
    wrong = build(changed(STATED, model=WRONG["offset"]))
    run(controller := Controller(wrong), 50)
    assert json.loads(controller.save_state())["format_version"] == 3
    for later, trusted in (Controller(wrong, alpha=0.1), False), (Controller(build(STATED)), True):
        later.restore_state(controller.save_state(), carry_over=True)
        assert later.step([21], [5]).trusted == trusted


def test_a_stored_state_of_version_3_goes_on():
    controller = Controller(load(FIXTURES / "loops_v3.h5"))
    controller.restore_state((FIXTURES / "state_v3.json").read_text())
    step = controller.step([20.5], [5], applied=[2, 0])
    assert (step.trusted, step.t, np.isnan(step.set_point).tolist()) == (False, 40, [False, True])


def test_inspect_states_both_promises_and_the_lapse_so_far(tmp_path):
    save(design := build(changed(STATED, model=WRONG["offset"])), tmp_path / "a.h5")
    with Controller(design, state_file=tmp_path / "a.state") as controller:
        answers, x = run(controller, 60)
    shown = [
        " ".join(CliRunner().invoke(main, ["inspect", str(tmp_path / name)]).stdout.split())
        for name in ("a.h5", "a.state")
    ]
    assert "at most 5% of the steps so far" in shown[0]
    assert "0.05·t + 97 + Δ" in shown[0]
    assert "Heater raises Room to 20.7" in shown[0]
    assert f"Δ so far {(x[turns(answers)[0][0] + 1 :] < 20).sum()}:" in shown[1]


def test_only_a_stated_backup_needs_version_3():
    assert [format_version(build(tables)) for tables in (ROOM, STATED)] == [2, 3]
    assert format_version(replace(build(STATED), backup=None)) == 2


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"backup": {"raises": ["Hall"]}}, "one of Room"),
        ({"backup": {"raises": ["Room"], "lowers": ["Room"]}}, "both name"),
        ({"backup": {"gain": [-1]}}, "its direction"),
        ({"backup": {"integral_time": [0]}}, "1 or more"),
        ({"backup": {"raises": ["Room"], "aim": [19]}}, "Move it inside"),
        ({"backup": {"aim": [21]}}, "with raises or lowers"),
        ({"set_points": {"step": [0.5]}}, "Give set_point_of"),
        ({"inputs": {"set_point_of": ["Room"], "lower": [-1]}}, "an input each"),
        ({"inputs": {"set_point_of": ["Room"]}, "set_points": {"upper": [19]}}, "no set point"),
        ({"inputs": {"set_point_of": ["Room"]}, "set_points": {"lead": [0]}}, "a lead above"),
        ({"inputs": {"set_point_of": ["Room"]}, "backup": {"raises": [""]}}, "Name that state"),
    ],
)
def test_a_wrong_key_is_refused_with_its_remedy(tables, message):
    with pytest.raises(ProblemError, match=message):
        build(changed(ROOM, **tables))
