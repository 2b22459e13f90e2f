import functools
import itertools
import re
import tomllib
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import precompute
from benchmarks.paper.cases import Case, Study
from benchmarks.paper.methods import Dad
from online import Controller, DadMpcError
from online.policy.estimator import estimator_name
from online.policy.weights import state_weights
from online.storage.artifact import load
from precompute.calibration import calibrate
from precompute.progress import silent
from precompute.study import tuning
from precompute.study.scenario import resampled
from precompute.study.schedule import scheduled
from precompute.study.simulation import closed_loop
from precompute.study.tuning import tune
from precompute.study.tuning.account import account
from precompute.study.tuning.space import STIFFNESSES, Point, Space, other_policies
from precompute.study.tuning.trials import Score, Trials
from tests.online.support import START, assert_bound_kept, drive, outward
from tests.report.designs import NEW_KINDS, ROOM, artifact_of, changed, design_of, run

pytestmark = pytest.mark.usefixtures("one_core")

POINTS = [Point(*place) for place in itertools.product((-5, -1.3), (-2.77, -1.1, 0), (-40, -1.3, 0.7, 40))]


def with_settings(design, **settings):
    return replace(design, settings=design.settings.override(**settings))


def search_ends_at(point, level, monkeypatch):
    """Leave out the pilot runs and the search, for a test of what follows them."""
    monkeypatch.setattr(tuning.search, "_pilots", lambda *_: ((level,) * len(STIFFNESSES), 0, 100))
    monkeypatch.setattr(tuning.search, "_search", lambda *_: (point, 1))


def space_of(design, steps=1234, **settings):
    return Space(with_settings(design, **settings), steps, tuple(np.linspace(0, 0.9, len(STIFFNESSES))))


@pytest.mark.parametrize("bound", ["robust", "asymptotic"])
@pytest.mark.parametrize("alpha", [0, 0.003, 0.07, 0.4])
@pytest.mark.parametrize("cap", [{}, {"alpha_max": 0.41}, {"alpha_max": 1.2345678, "eta": 0.7}])
def test_every_point_keeps_the_bound_and_the_window(paper_design, bound, alpha, cap):
    space = space_of(paper_design, alpha=alpha, bound=bound, **cap)
    old = space.design.settings.rates()
    for point in POINTS:
        settings = space.settings(point, space.credit)
        new = settings.rates()
        assert (settings.bound, new.alpha, new.alpha_max) == (bound, old.alpha, old.alpha_max)
        allowed = Fraction(3, 1000) * space.steps if bound == "asymptotic" and alpha else 0
        assert 0 <= (new.alpha_0 - new.alpha_low) / new.eta <= allowed
        if cap:
            assert (new.alpha_max - new.alpha_low) / new.eta <= (old.alpha_max - old.alpha_low) / old.eta
        else:
            stored = (settings.eta or 1, settings.alpha_0, settings.alpha_low, settings.slack_weight)
            assert all(value == float(f"{value:.6g}") for value in stored)


def test_an_adversary_gets_no_more_than_the_credit(paper_design):
    space = space_of(paper_design, 1000, alpha=0.1, bound="asymptotic")
    design = replace(paper_design, settings=space.settings(Point(-3, -2, 40), space.credit))
    states, steps = drive(Controller(design), START, outward, 200)
    assert assert_bound_kept(design, states, steps, loan=3) > 0.1 * 200


def test_the_default_weights_are_scaled_together():
    space = space_of(design_of("cart"))
    weights = space.settings(Point(-2, -1, 0), space.credit).slack_weight
    assert weights == pytest.approx(state_weights(space.design) / 100, rel=0.05)
    assert weights[1] > 5 * weights[0]


def test_tuning_lowers_the_cost_on_the_true_distribution(paper_design):
    design = with_settings(paper_design, alpha=0.3, bound="asymptotic", gains="fixed")
    result = tune(design, 1000, budget=3e6, keep_policy=True)
    old, new = (Study(each, 3).score({0: Case(Dad)}, "")[0] for each in (design, result.design))
    assert result.improved
    assert new.cost.mean() < 0.95 * old.cost.mean()
    assert (new.final_rate <= 0.3 + 0.003).all()


def test_the_winner_is_checked_on_new_disturbances(monkeypatch):
    seen, score = [], Trials.score
    monkeypatch.setattr(Trials, "score", lambda *given: seen.append(set(given[2])) or score(*given))
    tune(design_of("room"), 100, budget=0)
    assert not seen[-1] & set.union(*seen[:-1])


def test_better_old_settings_stay(paper_design, monkeypatch):
    # So soft a bound, with so fast an α_t, that the sets must catch the state again and again.
    search_ends_at(Point(-5, 0, 0), 0, monkeypatch)
    design = with_settings(paper_design, gains="fixed")
    result = tune(design, 100, budget=0, keep_policy=True)
    assert not result.policies
    assert result.new.cost.mean() > result.old.cost.mean()
    assert result.design is design
    assert "so they stay" in account(design, result)


def test_settings_that_save_next_to_nothing_are_not_stored(paper_design, monkeypatch):
    def score(self, designs, *_):
        zero = np.zeros(1)
        return [Score(zero + cost, zero, zero, zero, np.zeros((1, 4)), [True], zero) for cost in (1, 0.9999)]

    search_ends_at(Point(-5, 0, 0), 0, monkeypatch)
    monkeypatch.setattr(Trials, "score", score)
    result = tune(paper_design, 100, budget=0, keep_policy=True)
    assert result.design is paper_design
    assert "as good as the same, so they stay" in account(paper_design, result)


def test_violations_beyond_the_credit_outrank_any_saving():
    def score(cost, surplus):
        return Score(np.array([cost]), None, np.array([surplus]), None, None, None, None)

    assert score(9.0, 3).rank(3) < score(1.0, 4).rank(3)
    assert score(-2.0, 3).rank(3) < score(-1.0, -50).rank(3)


@pytest.mark.parametrize("kind", ["implicit", "backup", "lagged", "general rows", "unbounded", *NEW_KINDS])
def test_any_kind_of_design_is_tuned(kind, monkeypatch):
    if kind in NEW_KINDS:  # the search does not depend on the kind, and its trials are like the checks
        search_ends_at(Point(-1, -1.5, -1), 0.1, monkeypatch)
    design = design_of(kind)
    result = tune(design, budget=0)
    chosen = result.new if result.improved else result.old
    assert result.steps == 100
    assert chosen.rank(0) <= result.old.rank(0)
    assert result.design.sets is design.sets
    assert design.sets is None or (chosen.guaranteed.all() and (chosen.final_rate <= 0.1).all())
    assert "Tried" in account(design, result)


def test_an_estimator_that_pays_is_chosen(monkeypatch):
    """At α = 0.02 the box needs 1.55 σ of the rough third all the time: twice the other's mean margin."""
    rng = np.random.default_rng(0)
    design = with_settings(design_of("room"), alpha=0.02, bound="asymptotic", gains="fixed")
    known = rng.choice([0.0, 1.0], (600, 1), p=[2 / 3, 1 / 3])
    w = (rng.normal(size=(600, 1)) * np.where(known, 0.2, 0.02)).clip(-0.5, 0.5)
    design = replace(design, calibration=calibrate(design.plant, w, known))
    search_ends_at(Point(0, -2, 0), 0.1, monkeypatch)
    result = tune(design, 500, budget=0)
    assert [estimator_name(each) for each, _ in result.policies] == ["box", "conditional"]
    assert estimator_name(result.design) == "conditional"
    assert re.search(r"estimator +box +conditional", account(design, result))


def test_free_gains_meet_fixed_ones_and_fixed_ones_are_never_freed():
    (other,) = other_policies(design_of("cart"))
    assert other.settings.gains == "fixed"
    assert not other_policies(other)
    assert not other_policies(design_of("room"))  # a price has fixed them


def test_a_negative_cost_is_lowered_too():
    design = precompute.build(changed(ROOM, states={"lower": [-np.inf], "upper": [30]}, cost={"price": [-1]}))
    result = tune(design, 300, budget=0)
    assert result.new.cost.mean() < result.old.cost.mean() < 0
    assert "a step less" in account(design, result)


def test_a_plant_that_runs_away_is_an_error():
    with pytest.raises(DadMpcError, match="grew without bound"):
        tune(design_of("runaway"), 100, budget=0)


def test_the_command_stores_what_it_prints(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "tune", functools.partial(tune, budget=0))
    first, second = tmp_path / "first.h5", tmp_path / "second.h5"
    aim = "--alpha", 0.2, "--bound", "asymptotic", "--steps", 200
    said = run("tune", artifact_of("room", tmp_path), "-o", first, *aim).stdout
    settings = load(first).settings
    assert (settings.alpha, settings.bound) == (0.2, "asymptotic")
    for key in ("eta", "alpha_0", "alpha_low", "slack_weight"):
        printed = next(line for line in said.splitlines() if line.startswith(f"  {key} ")).split()[-1]
        assert tomllib.loads(f"value = {printed}")["value"] == getattr(settings, key)

    assert run("tune", first, "-o", second, "--bound", "robust", "--steps", 100).exit_code == 0
    rates = load(second).settings.rates()
    assert rates.alpha_0 <= rates.alpha_low


@pytest.mark.parametrize(
    ("options", "remedy"),
    [(["--alpha", 5], "write 0.05"), (["--steps", 10], "from 100"), (["-o", "design.h5"], "another output")],
)
def test_the_command_refuses_before_it_works(tmp_path, monkeypatch, options, remedy):
    monkeypatch.chdir(tmp_path)
    artifact = artifact_of("room", tmp_path)
    before = artifact.read_bytes()
    result = run("tune", artifact, "-o", "tuned.h5", *options)
    assert result.exit_code == 1
    assert remedy in result.stderr
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_a_schedule_sets_the_cost_and_the_depth_of_a_trial():
    design = with_settings(design_of("room"), bound="asymptotic", alpha_0=0.5)
    night = {"lower": np.repeat([[20.0], [15.0]], 12, axis=0)}
    plain, set_back = (
        Trials(design, schedule, silent, None).score([design.settings], range(1), 240, "")[0]
        for schedule in ({}, night)
    )
    x = closed_loop(Controller(design), scheduled(design, resampled(design, 240, 0), night)).x[:, 0]
    assert set_back.cost < plain.cost
    assert set_back.depth.item() == pytest.approx((np.resize(night["lower"], 241) - x)[1:].max())
    assert set_back.depth.item() < 20 - x.min()


def test_a_priced_plant_is_warned_unless_it_was_tuned_under_its_schedule(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "tune", functools.partial(tune, budget=0))
    search_ends_at(Point(0, -1.5, 0), 0.2, monkeypatch)
    (schedule := tmp_path / "night.csv").write_text("Ti_lower\n20\n20\n17\n17\n")
    command = "tune", artifact_of("room", tmp_path), "-o", tmp_path / "tuned.h5", "--steps", 300
    assert "comfort schedule" in " ".join(run(*command).stdout.split())
    said = run(*command, "--schedule", schedule).stdout
    assert "comfort schedule" not in " ".join(said.split())
    assert "--steps 300 --schedule" in said
