"""Algorithm 2, on logs whose disturbances are known because the tests drew them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from precompute import build
from precompute.calibration import calibrate, prediction_errors, residuals_of
from precompute.errors import LogError, ProblemError
from precompute.logs import Log, write_log
from precompute.problem.arrays import problem_from
from tests.pipeline.problems import paper, scalar
from tests.plants import paper_plant

FROM_LOG = {"lower": None, "upper": None, "from_log": 1.5}


def write_scalar_log(path, w, d=None):
    """A log of the scalar problem under random inputs. Its known signal acts on nothing."""
    u, x = np.random.default_rng(1).normal(size=len(w) + 1), [0.0]
    for t, push in enumerate(w):
        x.append(x[t] / 2 + u[t] + push)
    write_log(path, ["u1", "x1", "d1"], np.column_stack([u, x, np.zeros(len(x)) if d is None else d]))
    return path


def test_the_table_holds_the_disturbances_that_acted(tmp_path, caplog):
    w = np.random.default_rng(0).uniform(-1, 1, 50)
    calibration = build(scalar(), log=write_scalar_log(tmp_path / "log.csv", w)).calibration
    assert_allclose(calibration.residuals[:, 0], w, atol=1e-12)
    assert_allclose(calibration.quantiles[:, 0], sorted(abs(w)), atol=1e-12)
    assert (calibration.centre.tolist(), calibration.outside) == ([0], 0)
    assert "outside" not in caplog.text


@pytest.mark.parametrize("gap", [None, 0, 1, 9, 27])
def test_a_lagged_model_has_the_errors_of_its_difference_equation(gap):
    rng = np.random.default_rng(0)
    A, B, E = rng.normal(size=(3, 2, 2)) / 4, rng.normal(size=(2, 2, 1)), rng.normal(size=(4, 2, 1))
    E[3, 0] = 0  # so that the two states remember different spans
    model = {"A": A[0], "B": B[0], "E": E[0], "A_lags": A[1:], "B_lags": B[1:], "E_lags": E[1:], "c": [1, 2]}
    plant = problem_from(paper(model=model, known={"lower": [-9], "upper": [9]})).plant
    values = rng.normal(size=(30, 4))
    if gap is not None:
        values[gap, 0] = np.nan
    y, u, d = np.split(values, [2, 3], axis=1)
    complete = ~np.isnan(values).any(axis=1)

    def error(t):
        terms = [M @ z[t - i] for matrices, z in ((A, y), (B, u), (E, d)) for i, M in enumerate(matrices)]
        return y[t + 1] - sum(terms) - [1, 2]

    whole = [t for t in range(3, 29) if complete[t - 3 : t + 2].all()]
    transitions = prediction_errors(plant, Log(values, complete[1:] & complete[:-1], None))
    assert plant.states.size == 7
    assert_allclose(transitions.errors[:, :2], [error(t) for t in whole], atol=1e-12)
    assert not transitions.errors[:, 2:].any()
    assert_array_equal(transitions.known, d[whole])


@pytest.mark.parametrize("units", [(1, 1), (1e-9, 1e9)])
@pytest.mark.parametrize("G", [[[1], [2]], [[1, 1], [0, 2]]])
def test_residuals_come_through_g_in_any_units(G, units):
    units = np.array(units)
    plant = paper_plant(G=units[:, None] * G, x=(-units, units))
    w = np.random.default_rng(0).uniform(-3, 3, (20, len(G[0])))
    assert_allclose(residuals_of(plant, w @ plant.G.T), w, atol=1e-12)


def test_an_error_that_g_cannot_make_is_outside_w():
    plant, errors = paper_plant(G=[[1], [2]]), np.array([[1, 2], [1, 2.1], [4, 8]])
    assert calibrate(plant, residuals_of(plant, errors), np.zeros((3, 0)), errors).outside == 2


def test_twin_disturbances_share_an_error_within_w():
    plant = paper_plant(G=[[1, 1], [0, 0]], w=([-1, 0], [1, 10]))
    assert_allclose(residuals_of(plant, np.array([[5.0, 0], [11, 0]])), [[0, 5], [1, 10]], atol=1e-12)


@pytest.mark.parametrize(
    ("bias", "count", "W", "moved"),
    [
        (0.0, 1000, (-9, 9), False),
        (0.1, 100_000, (-9, 9), False),  # certain, but small
        (0.5, 20, (-9, 9), False),  # large, but uncertain
        (0.5, 1000, (-9, 9), True),
        (2.0, 5, (1, 9), True),  # W does not hold 0
        (5.0, 1000, (-1, 1), True),  # the median is outside W
    ],
)
def test_the_centre_moves_only_for_a_reason(bias, count, W, moved):
    noise = np.random.default_rng(0).normal(size=(count, 2))
    w = noise - noise.mean(axis=0) + bias
    calibration = calibrate(paper_plant(w=W), w, np.zeros((count, 0)))
    centre = np.clip(np.median(w, axis=0), *W) if moved else np.zeros(2)
    assert_array_equal(calibration.centre, centre)
    assert_array_equal(calibration.quantiles[-1], abs(w - centre).max(axis=0))


@pytest.mark.parametrize("bias", [0, 2])
def test_w_from_the_log(tmp_path, bias):
    w = np.tile([-0.4, 0, 0.1, 0.2, -0.1], 4) + bias
    design = build(scalar(disturbance=FROM_LOG), log=write_scalar_log(tmp_path / "log.csv", w))
    assert_allclose(design.plant.disturbance.extent[:, 0], [bias - 0.6, bias + 0.6], atol=1e-12)
    assert_allclose(design.calibration.centre, [bias], atol=1e-12)


def test_w_from_the_log_needs_enough_of_one(tmp_path):
    with pytest.raises(ProblemError, match="from_log needs a log"):
        build(scalar(disturbance=FROM_LOG))
    with pytest.raises(LogError, match="Give a longer log"):
        build(scalar(disturbance=FROM_LOG), log=write_scalar_log(tmp_path / "log.csv", [0.1] * 5))


def test_a_log_beyond_w_or_d_is_warned_of(tmp_path, caplog):
    log = write_scalar_log(tmp_path / "log.csv", [0.5, -1.5, 1.25, 0], d=[0, 0, 0, 7, 0])
    tables = scalar(model={"E": [[0]]}, known={"lower": [-1], "upper": [1]})
    assert build(tables, log=log).calibration.outside == 2
    assert "2 of 4 residuals fall outside W, so the guarantee does not cover" in caplog.text
    assert "w1 from -1.5 to 1.25" in caplog.text
    assert "on 1 of 4 steps the known signals lie outside" in caplog.text


def test_rows_belong_to_the_problems_own_log(tmp_path):
    w = np.linspace(-1, 1, 20)
    own, other = (write_scalar_log(tmp_path / name, w) for name in ("own.csv", "other.csv"))
    tables = scalar(calibration={"log": own, "rows": [3, 8]})
    for log, expected in [(None, w[2:7]), (own, w[2:7]), (other, w)]:
        assert_allclose(build(tables, log=log).calibration.residuals[:, 0], expected, atol=1e-12)
    unnamed = build(scalar(calibration={"rows": [3, 8]}), log=other)
    assert_allclose(unnamed.calibration.residuals[:, 0], w[2:7], atol=1e-12)
