"""Whatever a saved state or a policy does, the input that leaves a step keeps its limits."""

import json
from contextlib import suppress

import numpy as np
import pytest

from online import Controller, InputError
from online.guarantee.safeguard import Proposal
from online.policy.fallback import Fallback
from online.storage.state import _checksum
from precompute import build


def room(a=0.9, most=10, rate=np.inf, **tables):
    return build(
        {
            "model": {"A": [[a]], "B": [[0.4]], "E": [[0.1]]},
            "states": {"lower": [20]},
            "inputs": {"lower": [0], "upper": [most], "rate": [rate]},
            "known": {"lower": [-5], "upper": [20]},
            "disturbance": {"lower": [-0.2], "upper": [0.2]},
            "cost": {"price": [1]},
            "sets": {"count": 2},
        }
        | tables
    )


def carried(old, design, times=1):
    for _ in range(times):
        (new := Controller(design)).restore_state(old.save_state(), carry_over=True)
        old = new
    return new


@pytest.mark.parametrize("restarts", [1, 2])
@pytest.mark.parametrize(("change", "wanted"), [({"most": 8}, 8), ({"a": 0.91}, (20.7 - 0.91 * 18.5) / 0.4)])
def test_the_same_sample_on_a_new_artifact_is_decided_again_and_counted_once(change, wanted, restarts):
    old = Controller(room())
    old.step([20.5], [-5], sample=6)
    assert old.step([18.5], [-5], sample=7).u == 10
    new = carried(old, room(**change), restarts)
    step = new.step([18.5], [-5], sample=7)
    assert step.u == pytest.approx(wanted, abs=1e-3)
    assert (step.t, step.violations, step.violated, new.counts["breaches"]) == (1, 1, True, 1)
    assert repr(new.step([25], [-5], sample=7)) == repr(step)
    assert new.step(step.expected, [-5], sample=8).t == 2


@pytest.mark.parametrize("old_rate", [np.inf, 1])
@pytest.mark.parametrize("reading", [15, 30])
def test_a_sample_that_is_decided_again_keeps_the_rate_from_either_input_that_may_have_acted(
    old_rate, reading
):
    old = Controller(room(rate=old_rate), policy=lambda s: 6.0 + 0.5 * s.t)
    before, given = (old.step([23], [-5], sample=t).u[0] for t in range(2))
    u = carried(old, room(a=0.91, rate=1)).step([reading], [-5], sample=1).u[0]
    assert u == pytest.approx(before + 1 if reading == 15 else given - 1)


def test_a_missed_sample_is_decided_again_if_there_is_a_state_to_go_by():
    old = Controller(room())
    old.step([20.5], [-5], sample=0)
    assert old.coast([-5], sample=1).protected
    step = carried(old, room(most=7)).coast([-5], sample=1)
    assert (step.t, step.protected, step.u[0] <= 7) == (1, False, True)
    with pytest.raises(InputError, match="no measurement"):
        carried(old, room(a=0.91)).coast([-5], sample=1)


def test_a_state_that_an_earlier_release_carried_over_is_checked_too():
    old = Controller(room())
    old.step([18.5], [-5], sample=7)
    content = json.loads(carried(old, design := room(most=8)).save_state())
    del content["checksum"], content["stale"], content["before"]
    (new := Controller(design)).restore_state(json.dumps(content | {"checksum": _checksum(content)}))
    assert new.step([18.5], [-5], sample=7).u == 8


@pytest.mark.parametrize("wild", [np.nan, np.inf, 9.9, -1])
def test_even_the_way_back_is_checked(wild, monkeypatch):
    monkeypatch.setattr(Fallback, "recovery", lambda *_: Proposal(np.array([wild])))
    step = Controller(room(rate=1)).step([10], [5], applied=[4])
    assert (step.status, step.u) == ("recovering", 4)


def spoil(thing, seen):
    """Write into every array and list that can be reached."""
    if id(thing) in seen or isinstance(thing, type):
        return
    seen[id(thing)] = thing
    if isinstance(thing, np.ndarray):
        with suppress(ValueError):
            thing[...] = 1
    parts = [*thing] if isinstance(thing, tuple | list) else []
    for part in parts + list(getattr(thing, "__dict__", {}).values()):
        spoil(part, seen)
    if isinstance(thing, list):
        thing[:] = [-1e9] * len(thing)


@pytest.mark.parametrize("method", ["explicit", "implicit", "none"])
def test_a_policy_cannot_change_what_the_controller_keeps(method):
    def vandal(situation):
        spoil(situation, {})
        return 0.0

    model = {"A": [[0.7]], "A_lags": [[[0.2]]], "B": [[0.4]], "E": [[0.1]], "G_lags": [[[-0.5]]]}
    tables = {"model": model, "sets": {"count": 1, "method": method}, "controller": {"bias_gain": 0.1}}
    design, runs = room(**tables, states={"lower": [20], "setback_lower": [19.5]}), []
    for policy in (lambda _: 0.0, vandal):
        controller, y, steps = (
            Controller(design, policy=policy, backup=None if design.sets else policy),
            22,
            [],
        )
        for t in range(12):
            given = {"known": [5], "lower": [19.5] * 3}
            steps.append(controller.coast(**given) if t == 7 else controller.step([y], **given))
            y = steps[-1].expected[0] - 0.1
        runs.append((repr(steps), controller.save_state()))
    assert runs[0] == runs[1]


@pytest.mark.parametrize("sample", [0, 1])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"rate": 9}, {"rate": 1}),
        ({"mixed": (MIXED := {"Hx": [[0.5]], "Hu": [[1]], "h": [20]})}, {"mixed": MIXED, "a": 0.901}),
    ],
)
def test_a_new_artifact_does_not_judge_the_old_ones_move_or_its_own_guess(old, new, sample):
    controller, y = Controller(room(**old)), 34.0
    controller.step([y], [-5], sample=0, price=[-1 if "rate" in old else 1])
    y = controller.plan().x[sample, 0]
    assert "hard limit" not in (carried(controller, room(**new)).step([y], [-5], sample=sample).breach or "")


def test_the_rate_holds_from_an_input_that_lay_just_outside_U():
    controller = Controller(room(rate=1, sets={"method": "none"}))
    controller.step([21], [0])
    assert controller.step([18], [0], applied=[-0.8]).u == pytest.approx([0.2])
