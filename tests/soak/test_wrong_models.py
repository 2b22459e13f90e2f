"""The short form of the soak's second part, whose checks are in benchmarks/soak/wrong/trial.py."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.soak.__main__ import soak_site
from benchmarks.soak.drivers import Local
from benchmarks.soak.wrong.sites import FAULTS, random_site
from benchmarks.soak.wrong.trial import LONG_RUN, Trial
from precompute import build


@pytest.mark.parametrize("seed", range(len(FAULTS)), ids=FAULTS)
def test_a_site_with_each_fault_keeps_every_promise(seed):
    totals, _ = soak_site(seed, 200, ["Python"])
    assert totals[f"sites with {FAULTS[seed]}"] == 1


@pytest.mark.parametrize(
    "name",
    [
        "Python",
        pytest.param("C float", marks=pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")),
    ],
)
def test_a_long_run_ends_near_alpha(name):
    totals, _ = soak_site(1, LONG_RUN, [name])
    assert totals["runs in which the backup alone holds the band"] == 1
    assert totals["steps under the backup"] > 0


@pytest.fixture(scope="module")
def site():
    site = random_site(0)
    tables = site.tables | {"set_points": {"step": np.full(2, 0.5), "lead": np.full(2, 2.0)}}
    return replace(site, tables=tables, design=build(tables | {"sets": {"method": "none"}}))


class Faulty(Local):
    """A controller whose answers are changed on their way out."""

    def __init__(self, design, change):
        super().__init__(design)
        self._change = change

    def ask(self, request, cut_off=False):
        answer = super().ask(request)
        return answer | self._change(answer)


def moved(by):
    return lambda answer: {"set_point": [point + by for point in answer["set_point"]]}


@pytest.mark.parametrize(
    ("change", "steps", "kind"),
    [
        (lambda answer: {"u": [-1.0] * len(answer["u"])}, 5, "the input leaves U"),
        (moved(0.03), 5, "a set point is off its step"),
        (moved(10), 5, "a set point passes its lead"),
        (lambda _: {"longest_lapse": 7}, 5, "the longest lapse is wrong"),
        (lambda _: {"trusted": False, "protected": True}, 5, "an untrusted step is protected"),
        (lambda answer: moved(-50)(answer) | {"violations": 0}, 100, "the count is below the true one"),
        (lambda answer: moved(-50)(answer) | {"trusted": True}, 300, "the second promise is broken"),
    ],
)
def test_the_soak_catches_a_faulty_controller(site, change, steps, kind):
    failures = []
    Trial(site, Faulty(site.design, change), failures=failures).run(steps)
    assert any(found.startswith(kind) for found, _ in failures)
