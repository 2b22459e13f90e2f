"""Explicit sets that follow a schedule, against a hostile closed loop of its own."""

from dataclasses import replace
from functools import cache
from importlib.util import find_spec

import numpy as np
import pytest

from online.design.setback import packed, unpacked
from online.guarantee.schedule import Setback
from precompute.errors import CertificateError
from precompute.sets.certificate import certify
from precompute.sets.explicit import explicit_sets
from tests.plants import make_plant
from tests.sets.plants import INF, double_integrator

COUNT = 4
ROOM = make_plant([[0.9]], [[0.5]], (21, INF), (0, 7), (-0.3, 0.3), E=[[0.1]], d=(-5, 15))
PLANTS = {
    "room": replace(ROOM, setback=np.array([[16], [INF]])),
    "cart": replace(double_integrator(hard=(-12, 4.5)), setback=np.array([[-10, -2.5], [5, 2]])),
}


@cache
def built(name):
    return PLANTS[name], explicit_sets(PLANTS[name], COUNT)


def full_ease(plant):
    own = np.array([plant.states.lower, plant.states.upper])
    return np.abs(np.where(np.isfinite(own), plant.setback, 0) - np.where(np.isfinite(own), own, 0))


def interval(plant, target, drift):
    """The inputs that land in the target, with its room to spare."""
    slope, slack = target.H @ plant.B[:, 0], target.h - target.reach - target.room / 2 - target.H @ drift
    low = max([plant.inputs.lower[0], *(slack[slope < 0] / slope[slope < 0])])
    high = min([plant.inputs.upper[0], *(slack[slope > 0] / slope[slope > 0])])
    return (low, high) if low <= high and (slack[slope == 0] >= 0).all() else None


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize("period", [3, 20, 10**9])
def test_the_bound_holds_under_any_schedule(name, period):
    """A violation is earned every `period` steps. Inputs and disturbances stay at an extreme for a while."""
    plant, sets = built(name)
    follower, rng, steps = Setback(plant, sets), np.random.default_rng(period), 600
    shares = np.repeat(rng.choice([0, 0, 0.5, 1, 1, 1], steps), rng.choice([1, 2, 5, 30], steps))
    eases = shares[:, None, None] * full_ease(plant)
    x, credit, told, by_night, eased = np.array([22.0] if name == "room" else [-4.0, 0.0]), 0, 0, 0, 0
    for t in range(steps):
        if t == 0 or rng.random() < 0.05:
            side, w, d = rng.integers(2), *(rng.choice(r.extent) for r in (plant.disturbance, plant.known))
        told = max(told - 1, rng.choice([0, 1, 8, 40], p=[0.7, 0.1, 0.1, 0.1]))
        ease = eases[t + 1 : t + 1 + follower.depth] * (np.arange(follower.depth) < told)[:, None, None]
        drift = plant.predict(x, np.zeros(1), d)
        offered = (interval(plant, T, drift) for T, _ in follower.choices(min(credit // period, COUNT), ease))
        x = drift + plant.B[:, 0] * next(filter(None, offered))[side] + plant.G @ w
        below, above = eases[t + 1]
        violated = ((x < plant.states.lower - below) | (x > plant.states.upper + above)).any()
        credit += 1 - period * violated
        assert credit >= 0
        assert plant.hard.contains(x)
        by_night += violated and shares[t + 1] == 1
        eased += not violated and not plant.states.contains(x)
    assert eased > 20
    assert by_night > 0 or name == "cart" or period > steps


def test_a_room_may_cool_as_far_as_full_heat_can_undo():
    table, lowest = unpacked(built("room")[1]), 21.0
    for j, target in enumerate(table[0]):
        assert -target.h[target.H[:, 0] < 0].min() == pytest.approx(lowest, abs=1e-3)
        assert -table[1][j].h[0] == pytest.approx((lowest - 3.5 + 0.5 + 0.3) / 0.9, abs=1e-3)
        lowest = max(16, (lowest - 3.5 + 0.5 + 0.3) / 0.9)
    assert -table[0][-1].h[0] == pytest.approx(16, abs=1e-3)


def test_only_the_whole_setback_counts_and_rounding_does_not_spoil_it():
    plant, sets = built("room")
    follower = Setback(plant, sets)

    def lowest(ease):
        rows = np.tile([[ease], [0.0]], (follower.depth, 1, 1))
        return -next(follower.choices(0, rows))[0].h[0]

    assert lowest(5 - 1e-13) == pytest.approx(16, abs=1e-3)
    assert lowest(4.999) >= 21


@pytest.mark.parametrize("name", PLANTS)
def test_the_table_is_certified_in_both_arithmetics(name):
    assert certify(*built(name)) == (("float", "exact") if find_spec("cdd") else ("float",))


@pytest.mark.parametrize(
    ("place", "change", "message"),
    [
        ((0, 2), {"h": 0.05}, r"in the setback's set \(0, 2\) no input is sure"),
        ((0, -1), {"h": 0.01}, "not inside the setback's bounds"),
        ((2, -1), {"h": 0.01}, "no input is sure"),
        ((3, 2), {"h": -5}, r"\(3, 1\) is not inside"),
        ((1, 0), {"reach": -0.01}, "all of the disturbance"),
        ((1, 1), {"room": -1}, "each with room"),
        ((1, 1), {"h": np.nan}, "finite"),
    ],
)
def test_a_tampered_table_fails(place, change, message):
    plant, sets = built("room")
    table, (a, j) = unpacked(sets), place
    table[a][j] = replace(table[a][j], **{key: getattr(table[a][j], key) + by for key, by in change.items()})
    with pytest.raises(CertificateError, match=message):
        certify(plant, replace(sets, setback=packed(table)), exact=False)


def test_the_table_fails_for_a_narrower_setback_or_when_cut_short():
    plant, sets = built("room")
    for setback in (np.array([[17], [INF]]), None):
        with pytest.raises(CertificateError, match="not inside the setback's bounds"):
            certify(replace(plant, setback=setback), sets, exact=False)
    for broken in ({"rows": sets.setback["rows"]}, sets.setback | {"rows": sets.setback["rows"][1:]}):
        with pytest.raises(CertificateError, match="malformed"):
            certify(plant, replace(sets, setback=broken))
