"""The certificate: a check of the sets as stored, by code that shares nothing with their construction.

`inclusions` states what is checked. It runs in either arithmetic: floating point, which takes its corners
from `cover`, or `rational`, which takes them from cddlib. `steering` proposes the inputs.
`written` and `innovations` check the plant itself, against the problem as it was written.
"""

from collections.abc import Sequence
from importlib.util import find_spec
from itertools import chain

import numpy as np

from online.design import Sets, Target
from online.design.plant import Plant
from online.design.setback import Table, unpacked
from precompute.errors import CertificateError
from precompute.sets.certificate.arithmetic import Arithmetic, FloatingPoint
from precompute.sets.certificate.inclusions import check_chain
from precompute.sets.certificate.setback import check_table
from precompute.sets.folding import why_folded
from precompute.sets.implicit import certify_implicit

_QUICK_EXACT = 400_000  # of `_exact_size`: about four seconds


def certify(plant: Plant, sets: Sets, exact: bool | None = None) -> tuple[str, ...]:
    """The certificates that the sets pass: "float", then "exact". Raises CertificateError if one fails.

    With `exact=None` the rational one runs if pycddlib is installed and the sets are small.
    """
    if why_folded(plant, sets.method):
        raise CertificateError("The sets fail the certificate: they cannot allow for the model's corners.")
    plant = plant.as_read
    if sets.method == "implicit":
        if exact:
            raise CertificateError("The exact certificate is for explicit sets, and these are implicit.")
        certify_implicit(plant, sets)
        return ("float",)
    table = _checked_form(sets)
    arithmetics: list[Arithmetic] = [FloatingPoint()]
    if exact or (
        exact is None and find_spec("cdd") and _exact_size(plant, [sets.targets, *table]) <= _QUICK_EXACT
    ):
        arithmetics.append(_rational())
    for arithmetic in arithmetics:
        try:
            check_chain(plant, sets.targets, arithmetic)
            if sets.setback:
                check_table(plant, table, arithmetic)
        except CertificateError as error:
            raise CertificateError(f"The sets fail the {arithmetic.name} certificate: {error}.") from None
    return tuple(arithmetic.name for arithmetic in arithmetics)


def _checked_form(sets: Sets) -> Table:
    """The sets that follow a schedule, if any, once these and the chain are seen to be well formed."""
    if sets.count < 1:
        raise CertificateError("The sets fail the certificate: S_1 is missing.")
    try:
        table = unpacked(sets) if sets.setback else []
    except (AttributeError, KeyError, ValueError):
        raise CertificateError(
            "The sets fail the certificate: those for the setback are malformed."
        ) from None
    for target in chain(sets.targets, *table):
        finite = all(np.isfinite(array).all() for array in (target.H, target.h, target.reach, target.room))
        if not finite or target.J.size or (target.room <= 0).any():
            raise CertificateError(
                "The sets fail the certificate: explicit sets must be finite rows in x alone, each with room."
            )
    return table


def _exact_size(plant: Plant, rows: list[Sequence[Target]]) -> float:
    """Roughly the products of a row and a corner, whose number and length grow with the dimension."""
    per_facet = 3.0 ** (plant.states.size - 2) * len(plant.models[0])
    return sum(len(target.h) ** 2 for target in chain(*rows)) * per_facet * (1 + 2**plant.known.size) / 2


def _rational() -> Arithmetic:
    try:
        from precompute.sets.certificate.rational import Rational
    except ImportError:
        raise CertificateError(
            'The exact certificate needs pycddlib. Run: pip install "dad-mpc[exact]"'
        ) from None
    return Rational()
