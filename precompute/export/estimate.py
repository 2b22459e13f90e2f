"""The tables of the state estimate and of the tube, for `c/dad_estimate.h` and `c/dad_tube.h`."""

import numpy as np

from online.design import Design
from online.design.plant import Array, Plant
from online.design.rest import TIE_BREAK
from online.design.scales import input_scale, middle, state_scale
from online.guarantee.estimate import LOST, MODERATE, NEGLIGIBLE, START, StateEstimator
from online.guarantee.monitor import LONGEST_SILENCE
from online.guarantee.tube import MOST_SHARE, Tightener, Tube
from online.policy.tube_law import tube_for
from precompute.export.tables import Tables

_SPARE_COLUMNS_1 = 24  # of the state's version 1, past one for each state


def add_estimate(tables: Tables, design: Design) -> bool:
    """Returns whether there is a tube."""
    plant = design.plant.as_read
    estimator, n = StateEstimator(plant), len(plant.A)
    tightener = Tightener(design, estimator, tube_for(design, estimator))
    observed, most = estimator.observed.any(), estimator.most_generators
    unknown = [each.radius() for doubt in (False, True) if (each := estimator.unknown(doubt))]
    # Between two reductions the error gains D, W, a box for the corners before and after, and the cuts.
    gained = plant.known.size + plant.disturbance.size + 2 * n * (plant.A_corners is not None)
    tables.section("The state estimate")
    tables.size(OBSERVED=observed, TRACES=len(estimator.traces), SETTLES=estimator.settles)
    tables.size(MOST_COLUMNS=most, KEPT_COLUMNS=min(most // 2, most - n), LONGEST_SILENCE=LONGEST_SILENCE)
    tables.size(COLUMNS=most + gained + observed * plant.measured, COLUMNS_1=_SPARE_COLUMNS_1 + n + gained)
    tables.size(GUARDED=not tightener.needless, ONLY_LAGS=plant.only_lags)
    tables.exact(centre=estimator.mean_push, push=estimator.pushes.T, width=estimator.width)
    tables.exact(unit=estimator.unit, metric=estimator.metric, traces=estimator.traces)
    tables.exact(corrected=estimator.corrected[: n * (n > plant.measured)])
    tables.exact(visible=estimator.visible[: n * observed], landing=tightener.landing.T[: n * observed])
    tables.exact(unknown=np.array(unknown or [np.zeros(n)]))
    tables.exact(start_share=START, lost_share=LOST, negligible=NEGLIGIBLE, moderate=MODERATE)
    tables.exact(worthwhile=tightener.most, most_share=MOST_SHARE * (1 + NEGLIGIBLE))
    _add_tube(tables, plant, tightener.tube, estimator.width)
    start, unlimited, rest, _ = resting(plant)
    tables.exact(rest_input=start, rest_unlimited=unlimited, rest=rest)
    return tightener.tube is not None


def _add_tube(tables: Tables, plant: Plant, tube: Tube | None, width: Array) -> None:
    signals = {"Phi": 0, "by_known": plant.known.size, "by_w": plant.disturbance.size, "by_error": len(width)}
    arrays = {name: getattr(tube, name, np.zeros((0, size))) for name, size in signals.items()}
    arrays |= {"rest": tube.rest, "push": tube.mean_push} if tube else {"rest": [], "push": []}
    tolerance = tube.tolerance if tube else 0.0
    tables.size(TUBE=len(arrays["rest"]))
    tables.exact(**{f"tube_{name}": array for name, array in arrays.items()})
    tables.exact(tube_tolerance=tolerance, tolerance_of=tolerance * width)


def resting(plant: Plant) -> tuple[Array, Array, Array, Array]:
    """`online.design.rest.at_rest` as matrices.

    They give the input with no limits from (y, d, 1), by least squares and then with the tie broken; the
    hidden states from (y, d, 1, u); and the moves of the input that each cost as much.
    """
    (n, inputs), m, unit = plant.B.shape, plant.measured, input_scale(plant)
    correction = np.hstack([-plant.gain[m:], np.eye(n - m)])
    settle = np.linalg.solve(np.eye(n - m) - plant.forgetting, correction)
    steady = plant.G @ middle(plant.disturbance) + plant.c
    pushes = np.c_[plant.A[:, :m] - np.eye(n, m), plant.E, steady, plant.B]
    miss = (np.eye(m, n) + plant.A[:m, m:] @ settle) @ pushes
    start = -np.linalg.pinv(miss[:, -inputs:]) @ miss[:, :-inputs]

    origin = middle(plant.inputs) if len(plant.inputs.h) else np.clip(0.0, *plant.inputs.extent)
    given, by_input = np.hsplit(miss / state_scale(plant)[:m, None], [-inputs])
    given[:, -1] += by_input @ origin
    size = np.linalg.norm(by_input * unit) or 1.0
    Q, R = np.linalg.qr(np.vstack([by_input * unit / size, np.sqrt(TIE_BREAK) * np.eye(inputs)]))
    moves = unit[:, None] * np.linalg.inv(R)
    unlimited = -moves @ Q[:m].T @ given / size
    unlimited[:, -1] += origin
    return start, unlimited, settle @ pushes, moves
