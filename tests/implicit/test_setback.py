"""Implicit sets under schedules: by brute force with linear programs, and against tampering."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from online.design.scales import input_scale, middle
from online.guarantee.schedule import Setback
from online.solvers.nearest import nearest_point
from precompute.errors import CertificateError
from precompute.sets.implicit import certify_implicit
from tests.implicit.cases import INF, PLANTS, built, certified, corner, edge, resting_state

SETBACKS = {
    "hard limits": [[-INF, -2], [9, 20]],  # some of these lie past the hard limits
    "lagged": [[-4], [2]],
    "office": [[15, -INF, -INF], [32, INF, INF]],
    "one-sided building": [[-INF], [INF]],
}


@cache
def scheduled(name):
    plant = replace(PLANTS[name](), setback=np.array(SETBACKS[name], float))
    return plant, certified(plant)


def random_eases(plant, steps, rng):
    """Spells of no, some and the full setback, for each bound on its own."""
    X = np.array([plant.states.lower, plant.states.upper])[:, : plant.measured]
    most = np.where(np.isfinite(X), np.abs(plant.setback - np.nan_to_num(X)), 0.0)
    shares = rng.choice([0, 0, 0.4, 1, 1], (steps, *X.shape))
    shares = np.repeat(shares, rng.integers(1, 20, steps), axis=0)[:steps]
    return np.where(shares == 1, most, shares * np.minimum(most, 5))


def admissible_input(plant, target, h, drift, wanted):
    """An input near the wanted one that lands in the target, or None."""
    (F, f), scale, weight = plant.inputs.rows, input_scale(plant), 1e-6 / target.room
    landing = np.c_[target.H @ plant.B * scale, 100 * target.J] * weight[:, None]
    rows = np.r_[landing, np.pad(F * scale, ((0, 0), (0, target.J.shape[1])))]
    slack = h - target.reach - target.room / 2 - target.H @ (drift + plant.B @ wanted)
    move = nearest_point(rows, np.r_[slack * weight, f - F @ wanted])
    return None if move is None else wanted + scale * move[: len(scale)]


@pytest.mark.parametrize("name", SETBACKS)
def test_every_promise_can_be_kept_against_hostile_inputs_and_signals(name):
    plant, sets = scheduled(name)
    rule, rng, m = Setback(plant, sets), np.random.default_rng(0), plant.measured
    eases, F = random_eases(plant, 300 + rule.depth, rng), plant.states.rows[0]
    x, level, promised, outside_X = resting_state(plant, sets), 0, 0, 0
    for t in range(300):
        if t % 30 == 0:
            ahead = F[rng.integers(len(F))] @ (np.eye(len(x)) + 0.1 * plant.A)
            w, d = corner(plant.disturbance, ahead @ plant.G), corner(plant.known, ahead @ plant.E)
            wanted = middle(plant.inputs) + np.sign(ahead @ plant.B) * input_scale(plant)
        promised = max(promised - 1, rng.integers(rule.depth + 1) * (rng.random() < 0.2))
        ease = eases[t : t + rule.depth] * 1.0
        ease[promised:] = 0
        ((target, added),) = rule.choices(level, ease)
        drift = plant.predict(x, 0 * wanted, d)
        u = admissible_input(plant, target, target.h + (0 if added is None else added), drift, wanted)
        assert u is not None
        x = plant.predict(x, u, d) + plant.G @ w
        beyond = np.array([plant.states.lower - x, x - plant.states.upper])[:, :m]
        violated = (beyond > ease[0]).any()
        assert plant.hard.contains(x)
        assert level > 0 or not violated
        outside_X += level == 0 and (beyond > 0).any()
        level = min(level - violated + (rng.random() < 0.1), sets.count)
    assert outside_X > 10


@pytest.mark.parametrize("name", ["hard limits", "office"])
def test_with_no_promise_the_sets_are_the_ordinary_ones(name):
    (plant, sets), ordinary = scheduled(name), built(name)[1]
    rule, start = Setback(plant, sets), resting_state(plant, ordinary)
    for level, direction in enumerate(np.random.default_rng(0).normal(size=(3, len(start)))):
        ((target, added),) = rule.choices(level, np.zeros((rule.depth, 2, plant.measured)))
        assert added is None
        expected = edge(ordinary.targets[level], start, direction)
        assert edge(target, start, direction) == pytest.approx(expected, rel=1e-3)


def one_wider(widest, step):
    return widest + 0.01 * (np.arange(len(widest)) == step)[:, None]


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("widest", lambda a: one_wider(a, 10)),
        ("widest", lambda a: one_wider(a, len(a) - 1) + 0.01),
        ("widest", lambda a: a - 100),
        ("widest", lambda a: a * np.nan),
        ("widest", lambda a: a[1:]),
        ("rows", lambda a: a[:, ::-1]),
        ("rows", lambda a: a[np.r_[:8, 9, 8, 10 : len(a)]]),
        ("rows", lambda a: a[np.r_[:8, 9, 9 : len(a)]]),
        ("rows", lambda a: a + 0.5),
        ("bounds", lambda a: a[::-1]),
        ("bounds", lambda a: a + 100),
    ],
)
def test_a_changed_setback_is_refused(name, change):
    plant, sets = scheduled("hard limits")
    with pytest.raises(CertificateError):
        certify_implicit(plant, replace(sets, setback=sets.setback | {name: change(sets.setback[name])}))


def test_ordinary_sets_are_refused_for_a_schedule():
    with pytest.raises(CertificateError, match="schedule"):
        certify_implicit(scheduled("office")[0], built("office")[1])


def test_closing_rows_are_checked_with_their_premises_at_the_widest():
    """Ordinary sets, eased consistently along the whole of each chain: only the closing rows can fail."""
    plant, sets = built("one-sided building")
    claim, premise, weight = sets.witness["multipliers"].T
    after = dict(zip(claim[weight == 1], premise[weight == 1], strict=True))
    chain = [len(sets.targets[0].h) // 2]
    while chain[-1] in after:
        chain.append(int(after[chain[-1]]))
    rows = np.array(chain)[:, None]

    def eased(ease):
        widest = np.maximum(sets.targets[0].h[rows] + ease, sets.targets[-1].h[rows])
        return replace(sets, setback={"bounds": np.zeros(1), "rows": 1.0 * rows, "widest": widest})

    certify_implicit(plant, eased(0))
    with pytest.raises(CertificateError, match="no input is shown"):
        certify_implicit(plant, eased(50))
