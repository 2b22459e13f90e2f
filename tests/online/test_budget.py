import math
from fractions import Fraction

import numpy as np
import pytest

from online import Controller, InputError
from online.design.settings import Settings
from online.guarantee.budget import Budget
from tests.online.support import START


@pytest.mark.parametrize(
    "settings",
    [
        {"alpha": 0.1},
        {"alpha": 0},
        {"alpha": 0.3, "bound": "asymptotic", "eta": 0.07, "alpha_low": -0.11},
        {"alpha": 0.05, "alpha_max": 0.13, "alpha_0": 0.01},
    ],
)
def test_follows_the_recursion_in_exact_ratios(settings):
    rates = Settings(**settings).rates()
    budget, rng = Budget(rates, 6), np.random.default_rng(0)
    credit, alpha_t, count = budget.start, rates.alpha_0, 0
    for t in range(1, 2000):
        violated = bool(rng.random() < rates.alpha)
        count += violated
        credit = budget.after(credit, violated)
        alpha_t = min(alpha_t + rates.eta * (rates.alpha - violated), rates.alpha_max or math.inf)
        steps = (alpha_t - rates.alpha_low) / (rates.eta * (1 - rates.alpha))
        assert Fraction(credit, budget.unit) == alpha_t
        assert budget.level(credit) == min(max(math.floor(steps), 0), 6)
        assert budget.confidence(credit) == min(max(alpha_t, 0), 1)
        assert budget.resume(t, count, budget.forfeited(t, count, credit)) == credit


def test_the_first_state_is_not_counted_and_a_bound_takes_no_tolerance(paper_design):
    controller = Controller(paper_design)
    states = [[0, 12.5], [7, 0], [0, np.nextafter(0, -1)], [np.nextafter(7, 8), 1]]
    steps = [controller.step(x) for x in states]
    assert [step.violated for step in steps] == [False, False, True, True]
    assert [step.violation_rate for step in steps] == [0, 0, 1 / 2, 2 / 3]


def test_defaults_follow_an_override(paper_design):
    rates = Controller(paper_design, alpha=np.float32(0.1), bound="asymptotic").design.settings.rates()
    assert rates == (Fraction(1, 10), Fraction(1, 20), Fraction(1, 10), 0, None)
    assert Controller(paper_design, alpha=0).design.settings.rates().eta == 1
    assert Controller(paper_design, alpha_0=0.25).step(START).alpha_t == 0.25


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"alpha": 5}, "For 5%, write 0.05"),
        ({"alpha": float("nan")}, "finite"),
        ({"alpha": "0.1"}, "finite number"),
        ({"alhpa": 0.1}, "Did you mean alpha"),
        ({"eta": 0}, "positive"),
        ({"horizon": 10**9}, "1 to 200"),
        ({"horizon": 2.5}, "whole number"),
        ({"bound": "strict"}, "asymptotic"),
        ({"alpha_0": 0.2, "alpha_low": 0}, "gives up the robust"),
        ({"alpha_max": -1}, "at least 0"),
        ({"slack_weight": -1}, "positive"),
        ({"slack_weight": [1, 2, 3]}, "Give one, or 2"),
        ({"policy": 3}, "function"),
        ({"backup": 3}, "function"),
    ],
)
def test_bad_settings_are_refused(paper_design, settings, words):
    with pytest.raises(InputError, match=words):
        Controller(paper_design, **settings)
