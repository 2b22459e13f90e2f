"""The certificate refuses every kind of wrong set, in both arithmetics, and believes no library."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from precompute import Polytope
from precompute.errors import CertificateError
from precompute.sets.certificate import certify, cover, steering
from precompute.sets.certificate.arithmetic import FloatingPoint
from precompute.sets.certificate.inclusions import check_chain
from precompute.sets.explicit import explicit_sets
from tests.plants import make_plant, paper_plant
from tests.sets.plants import INF, in_other_units, lane_keeping, logged_building, with_row

PLANT = paper_plant()


@pytest.fixture(scope="module")
def sets():
    return explicit_sets(PLANT, 6)


@pytest.fixture(params=["float", "exact"])
def arithmetic(request):
    if request.param == "float":
        return FloatingPoint()
    pytest.importorskip("cdd")
    from precompute.sets.certificate.rational import Rational

    return Rational()


def changed(sets, k, **fields):
    return (*sets.targets[:k], replace(sets.targets[k], **fields), *sets.targets[k + 1 :])


def scaled(sets, k, factor):
    H, h = sets.targets[k].H, sets.targets[k].h
    centre = Polytope(H, h).vertices().mean(axis=0)
    return changed(sets, k, h=H @ centre + factor * (h - H @ centre))


def test_small_sets_get_both_certificates(sets):
    assert certify(PLANT, sets, exact=False) == ("float",)
    pytest.importorskip("cdd")
    assert certify(PLANT, sets) == ("float", "exact")


@pytest.mark.parametrize("factor", [1.01, 1.00001])
@pytest.mark.parametrize("k", range(7))
def test_a_set_made_too_large_is_refused(sets, k, factor, arithmetic):
    with pytest.raises(CertificateError):
        check_chain(PLANT, scaled(sets, k, factor), arithmetic)


def test_a_set_with_a_row_missing_is_refused(sets, arithmetic):
    last = sets.targets[6]
    for row in range(len(last.h)):
        fields = {
            name: np.delete(getattr(last, name), row, axis=0) for name in ("H", "J", "h", "reach", "room")
        }
        with pytest.raises(CertificateError, match="S_6"):
            check_chain(PLANT, changed(sets, 6, **fields), arithmetic)


def test_each_claim_is_checked(sets, arithmetic):
    target = sets.targets[2]
    wrong = [
        (PLANT, scaled(sets, 6, 0.5), "S_5 is not inside S_6"),
        (PLANT, scaled(sets, 0, -1), "empty"),
        (PLANT, changed(sets, 2, reach=target.reach - target.room), "S_2 does not allow for all"),
        (PLANT, changed(sets, 2, room=10 * target.room), "in S_3 no input"),
        (paper_plant(x=([-7, 0], [7, 11.99999])), sets.targets, "not inside the state constraints"),
        (paper_plant(hard=(-INF, [INF, 30])), sets.targets, "crosses the hard limits"),
        (paper_plant(u=(-12, 11.999)), sets.targets, "no input"),
        (with_row(PLANT, "inputs", [2], 23.99), sets.targets, "no input"),
        (paper_plant(E=[[1], [0]], d=(0, 0.001)), sets.targets, "no input"),
        (paper_plant(E=[[1e-9], [0]], d=(0, INF)), sets.targets, "no input"),
        (with_row(paper_plant(w=(-3, 3.1)), "disturbance", [1, 1], 6), sets.targets, "does not allow"),
    ]
    for plant, targets, words in wrong:
        with pytest.raises(CertificateError, match=words):
            check_chain(plant, targets, arithmetic)


def test_unbounded_sets_are_checked_along_their_rays(arithmetic):
    plant = make_plant(np.eye(2) / 2, np.eye(2), (0, INF), (0, 3), (-1, 1))
    targets = explicit_sets(plant, 2).targets
    check_chain(plant, targets, arithmetic)
    with pytest.raises(CertificateError, match="no input"):
        check_chain(replace(plant, A=np.array([[0.5, -1e-12], [0, 0.5]])), targets, arithmetic)


def test_four_states_made_too_large_are_refused():
    plant = lane_keeping()
    sets = explicit_sets(plant, 1)
    with pytest.raises(CertificateError, match="float certificate"):
        certify(plant, replace(sets, targets=scaled(sets, 1, 1.01)), exact=False)


@pytest.mark.parametrize("field", ["h", "room"])
def test_numbers_that_are_not_finite_are_refused(sets, field):
    targets = changed(sets, 1, **{field: np.full(len(sets.targets[1].h), np.nan)})
    with pytest.raises(CertificateError, match="finite"):
        certify(PLANT, replace(sets, targets=targets))


def test_sets_so_far_out_that_rounding_eats_the_room_are_refused():
    plant = in_other_units(logged_building(), np.ones(1), 1, 1, 1e10)
    with pytest.raises(CertificateError, match="operating point"):
        certify(plant, explicit_sets(plant, 1), exact=False)


@pytest.mark.parametrize("keep", [slice(1, None), [0, 0], [0, 1, 2, 3] * 2])
def test_a_hull_that_does_not_cover_every_direction_is_not_believed(monkeypatch, keep):
    def faulty(points, qhull_options):
        hull = ConvexHull(points)
        return SimpleNamespace(simplices=hull.simplices[keep], equations=hull.equations[keep])

    monkeypatch.setattr(cover, "ConvexHull", faulty)
    with pytest.raises(CertificateError, match="could not be verified"):
        cover.cover(np.vstack([np.eye(2), -np.eye(2)]), np.ones(4))


def test_a_solver_that_reports_success_is_not_believed(sets, monkeypatch):
    monkeypatch.setattr(steering.daqp, "solve", lambda *_, **__: (np.zeros(1), 0.0, 1, {}))
    monkeypatch.setattr(steering, "linprog", lambda *_, **__: SimpleNamespace(x=np.zeros(2), status=0))
    with pytest.raises(CertificateError, match="no input"):
        certify(PLANT, sets, exact=False)
