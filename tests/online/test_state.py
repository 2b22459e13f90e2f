import json
import os
from dataclasses import replace

import numpy as np
import pytest

from online import Controller, StateError
from precompute import build
from tests.online.support import START, drive, hostile, outward, problem


def worn(design, **options):
    """A controller after 60 steps with some violations, and the state that comes next."""
    controller = Controller(design, policy=hostile(design), **options)
    states, steps = drive(controller, START, outward, 60)
    assert steps[-1].violations > 3
    return controller, design.plant.A @ states[-1] + design.plant.B @ steps[-1].u, steps[-1]


@pytest.mark.parametrize("settings", [{}, {"alpha_max": 0.11, "eta": 0.1}])
def test_a_restored_controller_goes_on_alike(paper_design, settings):
    first, x, _ = worn(paper_design, **settings)
    second = Controller(paper_design, policy=hostile(paper_design), **settings)
    second.restore_state(first.save_state())
    for a, b in zip(drive(first, x, outward, 30)[1], drive(second, x, outward, 30)[1], strict=True):
        assert a == b
        assert a.guaranteed


def test_a_lost_guarantee_is_remembered(paper_design):
    first, second = Controller(paper_design), Controller(paper_design, alpha=0.3)
    first.step([0, 0])
    second.restore_state(first.save_state(), carry_over=True)
    assert not json.loads(second.save_state())["guaranteed"]


def test_the_file_holds_each_step_before_it_returns(paper_design, tmp_path):
    controller, x, last = worn(paper_design, state_file=tmp_path / "s.json")
    assert (tmp_path / "s.json").read_text() == controller.save_state()
    controller.close()
    with pytest.raises(StateError, match="closed"):
        controller.step(x)
    with Controller(paper_design, state_file=tmp_path / "s.json") as again:
        step = again.step(x)
    assert (step.t, step.violations - step.violated, step.guaranteed) == (60, last.violations, True)


def test_a_second_controller_is_refused_under_any_name(paper_design, tmp_path):
    (tmp_path / "alias").symlink_to(tmp_path / "s.json")
    with Controller(paper_design, state_file=tmp_path / "s.json"):
        for name in ("s.json", "alias"):
            with pytest.raises(StateError, match="another controller"):
                Controller(paper_design, state_file=tmp_path / name)


def test_a_failed_write_gives_no_input_and_counts_nothing(paper_design, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    with Controller(paper_design, state_file=tmp_path / "s.json") as controller:
        controller.step(START)
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", full)
            with pytest.raises(StateError, match="No space"):
                controller.step(START)
        assert controller.step(START).t == 1


def test_damaged_state_is_refused_and_left_as_it_was(paper_design, tmp_path):
    text, path = worn(paper_design)[0].save_state(), tmp_path / "s.json"
    edited = json.dumps(json.loads(text) | {"violations": 0})
    for damaged in [b"", b"\0" * 300, b"\xff\xfe", b"[]", b"[" * 10**5, text[:100].encode(), edited.encode()]:
        path.write_bytes(damaged)
        with pytest.raises(StateError, match=r"s\.json: "):
            Controller(paper_design, state_file=path, carry_over=True)
        assert path.read_bytes() == damaged


def test_a_newer_state_names_both_versions(paper_design):
    controller = Controller(paper_design)
    with pytest.raises(StateError, match=r"version 4, .* up to 3"):
        controller.restore_state(json.dumps(json.loads(controller.save_state()) | {"format_version": 4}))


def test_another_design_needs_carry_over(paper_design):
    first, _, last = worn(paper_design)
    gentler = build(problem(disturbance={"lower": [-2, -2], "upper": [2, 2]}))
    for other in (Controller(gentler), Controller(paper_design, alpha=0.3)):
        with pytest.raises(StateError, match="--carry-over"):
            other.restore_state(first.save_state())
        other.restore_state(first.save_state(), carry_over=True)
        step, alpha = other.step(START), other.design.settings.alpha
        assert (step.t, step.violations) == (60, last.violations)
        assert step.alpha_t == pytest.approx(alpha / 2 * (alpha * 60 - last.violations))


def test_a_carried_count_above_the_new_bound_is_not_called_kept(paper_design):
    first, x, _ = worn(paper_design)
    stricter = Controller(paper_design, alpha=0.01)
    stricter.restore_state(first.save_state(), carry_over=True)
    assert not stricter.step(x).guaranteed


def test_another_plant_is_refused_even_with_carry_over(paper_design):
    states = replace(paper_design.plant.states, names=("a", "b"))
    other = Controller(replace(paper_design, plant=replace(paper_design.plant, states=states)))
    with pytest.raises(StateError, match="own state file"):
        other.restore_state(Controller(paper_design).save_state(), carry_over=True)


def test_memory_stays_flat(paper_design, caplog):
    import tracemalloc

    caplog.set_level("ERROR")  # pytest would keep the record of each breach
    controller, rng = Controller(paper_design), np.random.default_rng(0)
    states = rng.uniform([-2, 4], [2, 8], (2500, 2))
    tracemalloc.start()
    for x in states[:500]:  # these fill the caches
        controller.step(x)
    before = tracemalloc.get_traced_memory()[0]
    for x in states[500:]:
        controller.step(x)
    held = tracemalloc.get_traced_memory()[0] - before
    tracemalloc.stop()
    assert held < 8 * 2000, "less than one pointer a step"


def test_allowance_lost_under_another_alpha_is_no_debt(paper_design):
    old, new = (
        Controller(paper_design, alpha=alpha, alpha_max=0.3, policy=lambda _: 0) for alpha in (0.1, 0.05)
    )
    for _ in range(500):
        old.step(START)
    new.restore_state(old.save_state(), carry_over=True)
    assert new.step(START).alpha_t >= 0


def test_carry_over_keeps_the_prediction_where_the_model_is_the_same(paper_design):
    first, x, _ = worn(paper_design)
    other = Controller(build(problem(sets={"count": 3})))
    for kick, guaranteed in [(0, True), (3.1, False)]:
        other.restore_state(first.save_state(), carry_over=True)
        assert other.step(x + kick).guaranteed == guaranteed


def test_a_state_beyond_the_hard_limits_is_never_called_guaranteed():
    design = build(problem("logged_building", states={"hard_lower": [18.99]}))
    step = Controller(design).step([18.98], 13)
    assert (step.status, step.guaranteed) == ("ok", False)


@pytest.mark.parametrize("name", ["loop", "x" * 300, "absent/s.json", "."])
def test_a_path_that_cannot_hold_state_is_refused(paper_design, tmp_path, name):
    (tmp_path / "loop").symlink_to(tmp_path / "loop")
    with pytest.raises(StateError):
        Controller(paper_design, state_file=tmp_path / name)


def test_another_kind_of_file_is_never_advised_away(paper_design, paper_artifact, tmp_path):
    (path := tmp_path / "plant.h5").write_bytes(paper_artifact.read_bytes())
    with pytest.raises(StateError, match="another kind of file") as caught:
        Controller(paper_design, state_file=path)
    assert "delete" not in str(caught.value)
