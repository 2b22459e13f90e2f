"""The short form of `make soak`, whose checks are in benchmarks/soak/referee.py."""

import os
import shutil

import pytest

from benchmarks.soak.__main__ import soak
from benchmarks.soak.drivers import Local, hostile
from benchmarks.soak.loop import Soak
from benchmarks.soak.plants import FEATURES, random_case
from benchmarks.soak.stories import STORIES

KINDS = FEATURES[: FEATURES.index("slow")]


@pytest.mark.parametrize("seed", range(len(KINDS)), ids=KINDS)
def test_a_random_plant_of_each_kind_keeps_every_promise(seed):
    other = ("hostile policy", "scribbling policy", "killed")[seed % 3]
    totals, _ = soak(seed, [("everything", 120)], ["Python", other], kills=2 * hasattr(os, "fork"))
    assert totals[f"plants with {KINDS[seed]}"] == 1
    assert totals["missed samples"] > 0
    assert totals["its fallbacks"] == 0


@pytest.mark.parametrize(("seed", "kind"), [(2, "lags"), (12, "slow"), (16, "spare"), (32, "large")])
def test_hidden_states_keep_every_promise_in_every_story(seed, kind):
    totals, _ = soak(seed, STORIES, ["hostile policy"])
    assert totals[f"plants with {kind}"] == 1
    assert totals["protected steps"] > 0
    assert totals["jumps that must be reported"] > 0


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_the_c_keeps_every_promise():
    totals, _ = soak(10, STORIES + 8 * [("vast cost", 10)], ["C float"])
    assert totals["protected steps"] > 0


@pytest.fixture(scope="module")
def case():
    return random_case(5)


class Faulty(Local):
    """A controller whose answers are changed on their way out."""

    def __init__(self, design, change):
        super().__init__(design, hostile)
        self._change = change

    def ask(self, request, cut_off=False):
        answer = super().ask(request, cut_off)
        return answer | self._change(answer)


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        (lambda _: {"u": [-0.7, -0.7], "protected": True}, "a protected step is followed by a broken"),
        (lambda _: {"u": [9.0, 9.0]}, "the input leaves U"),
        (lambda _: {"violations": 0}, "the count is below the true one"),
        (lambda _: {"protected": False, "breach": None}, "a step is silently unprotected"),
        (lambda _: {"protected": False, "breach": "wait", "guaranteed": False}, "protection never comes"),
        (lambda _: {"breach": None}, "a jump is not reported"),
        (lambda _: {"breach": "no disturbance in W"}, "a false alarm"),
        (lambda _: {"trusted": False}, "an untrusted step is protected"),
        (lambda answer: {"trusted": answer["t"] < 9}, "the model is set aside though the conditions held"),
        (lambda answer: answer["no such key"], "KeyError is raised"),
    ],
)
def test_the_soak_catches_a_faulty_controller(case, change, kind):
    failures = []
    Soak(case, Faulty(case.design, change), 0, failures=failures).run(60, "start")
    assert any(found.startswith(kind) for found, _ in failures)
    with pytest.raises((AssertionError, KeyError), match=r"seed 5 .*step \d+"):
        Soak(case, Faulty(case.design, change), 0).run(60, "start")
