"""The tables of the account, the model, the limits and the test of the disturbance. All are doubles."""

from fractions import Fraction
from math import floor, lcm

import numpy as np

from online.design import Design
from online.design.plant import Array, Region
from online.design.scales import input_scale, middle, radius, state_scale
from online.guarantee.chain import Chain
from online.guarantee.disturbance import DisturbanceTest
from online.guarantee.limits import U_MARGIN
from online.guarantee.schedule import foresight
from online.policy.targets import bias_gain
from precompute.export.tables import ExportError, Tables
from precompute.sets.polytope import Polytope

_LARGEST = 2**62  # two of these must add up within 64 bits


def add_account(tables: Tables, design: Design) -> None:
    """The credit is (α_t − α_low) / η. Where its parts are too fine, rounding down to α's moves no level."""
    rates = design.settings.rates()
    alpha, levels = rates.alpha, design.sets.count if design.sets else 1
    if alpha.denominator >= _LARGEST:
        raise ExportError(
            f"alpha = {design.settings.alpha!r} has too many digits to count in 64 bits. "
            "Round it to 18 decimals or fewer."
        )

    cap = Fraction(0) if rates.alpha_max is None else (rates.alpha_max - rates.alpha_low) / rates.eta
    denominator = lcm(alpha.denominator, cap.denominator, rates.loan.denominator)
    denominator = denominator if denominator < _LARGEST else alpha.denominator

    def credit(violations: Fraction) -> tuple[int, int]:
        whole, part = divmod(floor(violations * denominator), denominator)
        if abs(whole) >= _LARGEST:
            raise ExportError(
                "alpha_0 or alpha_max stands for more violations than 64 bits hold. Raise eta, or lower them."
            )
        return whole, part

    tables.section("The account")
    tables.size(NUMERATOR=alpha * denominator, DENOMINATOR=denominator, LEVELS=levels)
    tables.size(CAPPED=rates.alpha_max is not None)
    thresholds = [credit(k * (1 - alpha)) for k in range(1, levels + 1)]
    tables.structs("dad_credit", start=credit(rates.loan), cap=credit(cap), thresholds=thresholds)
    tables.reals(alpha_0=float(rates.alpha_0), eta=float(rates.eta))


def add_model(tables: Tables, design: Design) -> None:
    plant = design.plant.as_read
    (n, inputs), m, n_w = plant.B.shape, plant.measured, plant.disturbance.size
    corners = np.zeros((0, n, n + inputs))
    if plant.A_corners is not None and plant.B_corners is not None:
        corners = np.concatenate([plant.A_corners - plant.A, plant.B_corners - plant.B], axis=2)
    tables.section("The model")
    tables.size(STATES=n, MEASURED=m, INPUTS=inputs, KNOWN=plant.known.size, DISTURBANCES=n_w)
    tables.size(CORNERS=len(corners), AFFINE=plant.c.any(), PREVIOUS=plant.previous or 0)
    tables.size(BIASED=bias_gain(design) > 0)
    tables.exact(A=plant.A, B=plant.B, E=plant.E, c=plant.c, corners=corners.reshape(-1, n + inputs))
    tables.exact(observer=plant.gain[m:], per_unit=1 / state_scale(plant), bias_gain=bias_gain(design))


def add_limits(tables: Tables, design: Design, chain: Chain) -> None:
    plant, m = design.plant.as_read, design.plant.measured
    X, U, D = plant.states, plant.inputs, plant.known
    promising = bool(design.sets and design.sets.setback)
    tables.section("The limits. Side 0 of X, D and the hard limits is the lower one, negated")
    tables.size(FORESIGHT=foresight(design), PROMISES=promising * (foresight(design) - 1))
    tables.size(X_ROWS=len(X.h), U_ROWS=len(U.h), D_ROWS=len(D.h), BOUNDED=len(X.rows[1]) > 0)
    tables.size(HARD=np.isfinite(plant.hard.extent).any(), D_BOUNDED=np.isfinite(D.extent).all())
    tables.size(RATED=plant.rate is not None)
    setback = _sided(X)[:, :m] if plant.setback is None else plant.setback * [[-1], [1]]
    tables.exact(X=_sided(X)[:, :m], tightest=_sided(design.plant.states)[:, :m], setback=setback)
    tables.exact(noise=np.zeros(m) if design.plant.noise is None else design.plant.noise)
    tables.exact(X_rows=np.c_[X.H, X.h], hard=_sided(plant.hard), D=_sided(D), D_rows=np.c_[D.H, D.h])
    tables.exact(D_middle=middle(D), D_push=(plant.E * radius(D)).T)
    give = U_MARGIN / 2 * np.abs(U.H) @ input_scale(plant)
    tables.exact(U=[U.lower, U.upper], U_extent=U.extent, U_rows=np.c_[U.H, U.h - give], U_give=give)
    tables.exact(rate=np.zeros(U.size) if plant.rate is None else plant.rate, anchor=chain.limits.anchor)
    tables.exact(u_middle=middle(U), u_scale=input_scale(plant), less_middle=0.0 - plant.B @ middle(U))


def add_disturbance(tables: Tables, design: Design, tube: bool) -> None:
    """G W as the hull of its vertices plus edges from −1 to 1, in natural units, and the quick test.

    For implicit sets or a `tube` each point carries its w along, measured from the centre of their law.
    """
    plant = design.plant.as_read
    W, m, test = plant.disturbance, plant.measured, DisturbanceTest(plant)
    centre, half, unit = middle(W), radius(W), state_scale(plant)[:m, None]
    origin = design.sets.witness.get("w_centre", centre if tube else None) if design.sets else None
    carried = W.size if origin is not None else 0
    image = np.vstack([plant.G[:m] / unit, np.eye(carried, W.size)])
    vertices, edges = centre[None], np.diag(half)[half > 0]
    if len(W.h):
        vertices, edges = Polytope(*W.rows).vertices(), edges[:0]
    offset = np.zeros(0) if origin is None else origin
    from_error = np.c_[test.by_innovation, test.at_zero][:carried]
    from_error[:, -1] -= offset
    tests = _two_sided(test.rows, test.bounds, test.outer)
    tables.section("The disturbance")
    tables.size(W_VERTICES=len(vertices), W_EDGES=len(edges), W_TESTS=len(tests), W_UNIQUE=test.unique)
    tables.size(RECOVERED=carried, W_BOX=not len(W.h))
    tables.exact(w_vertices=vertices @ image.T - np.pad(offset, (m, 0)), w_edges=edges @ image.T)
    tables.exact(w_tests=tests, w_from_error=from_error, w_origin=offset, W=W.extent)


def _two_sided(rows: Array, inner: Array, outer: Array) -> Array:
    """Each row with its inner and outer bounds, lower first. A row and its negative become one."""
    tests: dict[bytes, Array] = {}
    size = np.abs(rows).max(axis=1, initial=0)
    size[size == 0] = 1.0
    for row, near, far in zip(rows / size[:, None] + 0.0, inner / size, outer / size, strict=True):
        if (opposite := tests.get((0.0 - row).tobytes())) is not None:
            opposite[-4::2] = np.maximum(opposite[-4::2], [-near, -far])
        else:
            test = tests.setdefault(row.tobytes(), np.append(row, [-np.inf, np.inf] * 2))
            test[-3::2] = np.minimum(test[-3::2], [near, far])
    return np.reshape(list(tests.values()), (-1, rows.shape[1] + 4))


def _sided(region: Region) -> Array:
    return np.array([-region.lower, region.upper])
