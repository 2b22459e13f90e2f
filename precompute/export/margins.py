"""The estimator as the tables of `c/dad_margins.h`."""

from dataclasses import replace
from fractions import Fraction
from math import lcm

import numpy as np

from online.design import Design
from online.design.plant import Array
from online.design.scales import middle, radius
from online.policy.conditional import Conditional
from online.policy.ellipsoid import Ellipsoid
from online.policy.estimator import conformal_rank, learned_estimator
from online.policy.prediction import Prediction
from online.policy.responses import fixed_responses, fixed_tightening
from precompute.export.program import Rows, w_unit
from precompute.export.tables import Tables

_MOST_SCORES = 4096  # a longer log's are thinned, each to the next wider box
_FEWEST_GRADES = 256


def add_margins(tables: Tables, design: Design, p: Prediction, rows: Rows) -> None:
    design = replace(design, plant=design.plant.as_read)
    W, unit, calibration = design.plant.disturbance, w_unit(design), design.calibration
    learned, states = learned_estimator(design), fixed_responses(design, p)
    axes, ellipsoid, responses = np.ones(W.size), np.zeros((0, W.size + 1)), np.zeros((0, W.size))
    spans, factors, steps = np.zeros((0, 2)), np.zeros((0, 2)), np.zeros((0, 2))
    tightening = fixed_tightening(design, p)[rows.kept] * unit
    if isinstance(learned, Ellipsoid):
        reach, steady = learned.tables(states, len(p.G))
        scores = _graded(tables, design, learned.radii[:, None])
        axes, ellipsoid = np.linalg.norm(learned.shape, axis=1) / unit, np.c_[steady * unit, reach][rows.kept]
    elif isinstance(learned, Conditional):
        points = learned.factors.shape[1]
        scores = _graded(tables, design, learned.scores / unit)
        spans = np.c_[learned.spans[0], (points - 1) / (learned.spans[1] - learned.spans[0])]
        factors, steps = learned.factors.swapaxes(1, 2).reshape(-1, points), np.c_[rows.step, rows.kind]
        by_age = np.pad(states, ((0, 0), (0, len(p.input_rows)), (0, 0)))
        responses = by_age.swapaxes(0, 1).reshape(-1, W.size) * unit
    elif calibration is not None:
        by_rank = np.pad(calibration.quantiles, ((1, 1), (0, 0)), constant_values=((0, np.inf), (0, 0)))
        scores = _graded(tables, design, by_rank / unit)
    else:
        scores = (radius(W) / unit)[None]
    tables.section("The estimator")
    tables.size(GRADES=len(scores) - 1, ELLIPSOID=isinstance(learned, Ellipsoid))
    tables.size(CONDITIONAL=factors.shape[1] if len(factors) else 0)  # the points of each table
    centre = middle(W) if calibration is None else calibration.centre
    _add_scores(tables, scores)
    tables.reals(w_centre=(centre - middle(W)) / unit, w_half=radius(W) / unit, w_axes=axes)
    tables.reals(margin_by_w=tightening.T, ellipsoid=ellipsoid, responses=responses, factors=factors)
    tables.reals(
        tie=8 * np.spacing(tables.real.type(1))
    )  # so that a confidence on a grade's edge rounds into it
    tables.exact(spans=spans)
    tables.indices(row_steps=steps)


def _graded(tables: Tables, design: Design, by_rank: Array) -> Array:
    """The rows for confidences of 0, 1 / K, … 1, with K the least that tells apart all that α_t can be."""
    count, rates = len(by_rank) - 2, design.settings.rates()
    grades = min(count + 1, max(_FEWEST_GRADES, _MOST_SCORES // by_rank.shape[1]))
    steps = rates.eta / rates.alpha.denominator, rates.alpha_0, rates.alpha_max or Fraction(0)
    grades = min(grades, lcm(*(step.denominator for step in steps)))
    return by_rank[[conformal_rank(count, Fraction(k, grades)) for k in range(grades + 1)]]


def _add_scores(tables: Tables, scores: Array) -> None:
    """As whole numbers of half a real's size. The first rows may be infinite, and stand for all of W."""
    finite = np.where(np.isfinite(scores), scores, 0.0)
    bits = 4 * tables.real.itemsize
    unit = np.where(finite.any(axis=0), finite.max(axis=0), 1.0) / (2**bits - 1)
    tables.size(WHOLE_GRADES=np.isinf(scores).any(axis=1).sum())
    tables.reals(score_unit=unit)
    tables.add(f"uint{bits}_t", {"scores": np.round(finite / unit)})
