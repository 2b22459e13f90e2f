import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

from online import Controller
from online.policy.estimator import conformal_rank, default_estimator, explained
from tests.online.support import START
from tests.plants import paper_plant


@pytest.mark.parametrize(
    ("count", "delta", "rank"),
    # Ranks that rounding upset in MAPIE (github.com/scikit-learn-contrib/MAPIE).
    [
        (5, "0.5", 3),
        (9, "0.7", 3),
        (59, "0.7", 18),
        (999, "0.2", 800),
        (18, "0.05", 19),
        (1000, "0.0009", 1001),
    ],
)
def test_ranks_that_floats_get_wrong(count, delta, rank):
    assert conformal_rank(count, Fraction(delta)) == rank


def test_the_box_is_the_ranked_residual_cut_to_W(paper_design):
    estimate = default_estimator(paper_design)
    ranked = np.sort(np.abs(paper_design.calibration.residuals), axis=0)
    for delta in (Fraction(k, 200) for k in range(1, 200)):
        lower, upper = estimate(delta)
        assert (upper == ranked[math.ceil(1001 * (1 - delta)) - 1]).all()
        assert (lower == -upper).all()
    assert np.array_equal(estimate(Fraction(0)), [[-3, -3], [3, 3]])
    assert not np.any(estimate(Fraction(1)))


def test_without_a_log_W_shrinks_about_its_centre(paper_design):
    design = replace(paper_design, calibration=None, plant=paper_plant(w=([1, -2], [3, 0])))
    assert np.array_equal(default_estimator(design)(Fraction(1, 4)), [[1.25, -1.75], [2.75, -0.25]])


@pytest.mark.parametrize("columns", [1, 2, 4])
def test_explained_agrees_with_a_linear_program(columns):
    rng = np.random.default_rng(columns)
    plant = paper_plant(G=rng.normal(size=(2, columns)), w=(-1, 2))
    errors = np.vstack([rng.uniform(-2, 3, (40, columns)) @ plant.G.T, rng.normal(size=(10, 2))])
    expected = [linprog(np.zeros(columns), A_eq=plant.G, b_eq=e, bounds=(-1, 2)).success for e in errors]
    assert explained(plant, errors).tolist() == expected
    assert 0 < sum(expected) < 50


def test_an_estimator_of_the_users_own_reaches_the_policy(paper_design):
    seen = []
    controller = Controller(
        paper_design,
        alpha_0=0.5,
        estimator=lambda alpha_bar: ([-alpha_bar, -1], [2, 1]),
        policy=lambda situation: seen.append(situation) or 0,
    )
    assert controller.step(START).status == "ok"
    assert np.array_equal([seen[0].w_lower, seen[0].w_upper], [[-0.5, -1], [2, 1]])
