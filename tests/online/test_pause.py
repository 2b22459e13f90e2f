"""A plant that is off, or in hand."""

import json

import numpy as np
import pytest

from online import Controller, InputError
from online.commands.protocol import answer
from precompute import build
from tests.online.test_wrong_model import ROOM, run
from tests.report.designs import changed

LAGGED = changed(ROOM, model={"B": [[0.1]], "B_lags": [[[0.1]]]}, inputs={"rate": [2]})


@pytest.mark.parametrize("tables", [ROOM, LAGGED])
def test_a_weekend_off_costs_only_the_way_back(tables):
    controller = Controller(build(tables))
    last = controller.step([21], [5], sample=0)
    for sample in range(1, 193):
        paused = controller.pause(sample=sample)
        assert (paused.status, paused.t, paused.violations, paused.protected) == ("paused", 0, 0, False)
        assert paused.u == last.u
    plant, x, cold = controller.design.plant, np.r_[12, np.zeros(len(controller.design.plant.A) - 1)], 0
    for sample in range(193, 250):
        step = controller.step(x[:1], [5], sample=sample, applied=[0] if sample == 193 else None)
        cold += x[0] < 20
        x = plant.predict(x, step.u, np.array([5]))
        assert (step.t, step.violations, step.trusted) == (sample - 192, cold, True)
    assert 5 < cold < 20
    assert controller.counts["missed"] == 0


def test_a_pause_is_no_breach_and_lasts_until_the_next_step_across_a_restart():
    controller, later = (Controller(build(ROOM)) for _ in range(2))
    run(controller, 10, sample=lambda t: t)
    controller.pause()
    later.restore_state(controller.save_state())
    with pytest.raises(InputError, match="no measurement"):
        later.coast([5])
    step = later.step([23], [5], sample=5000)
    assert (step.t, step.breach, step.protected, step.guaranteed) == (10, None, True, True)
    assert later.counts["sample"] == 5000


def test_samples_that_were_missed_before_a_pause_still_count():
    controller = Controller(build(ROOM))
    controller.step([20.2], [5], sample=0)
    paused = controller.pause(sample=30)
    assert (paused.t, controller.counts["missed"]) == (29, 29)
    assert paused.violations > 20
    assert "more violations" in paused.breach
    assert controller.pause(sample=30).t == 29
    assert controller.step([21], [5], sample=30).t == 30


def test_a_pause_may_come_first_and_is_a_line_of_json():
    controller = Controller(build(changed(ROOM, inputs={"set_point_of": ["Room"]})))
    lines = [
        b'{"paused": true}',
        b'{"x": [19], "known": [5]}',
        b'{"paused": true, "x": [3]}',
        b'{"paused": 1}',
    ]
    first, step, paused, wrong = (json.loads(answer(controller, line)) for line in lines)
    assert (first["status"], first["u"], first["expected"]) == ("paused", [3], [None])
    assert (step["t"], step["violations"], step["set_point"][0] > 20) == (0, 0, True)
    assert (paused["set_point"], paused["trusted"]) == ([None], True)
    assert "neither true nor false" in wrong["error"]


def test_a_repeated_sample_gets_its_answer_again_whether_a_pause_or_a_step():
    controller = Controller(build(ROOM))
    controller.step([20.2], [5], sample=0)
    assert controller.pause(sample=30).breach == controller.pause(sample=30).breach is not None
    step = controller.step([19], [5], sample=31)
    assert controller.pause(sample=31)[1:] == controller.step([19], [5], sample=31)[1:] == step[1:]
