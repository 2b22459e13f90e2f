"""The certificate: a check of the sets as stored, by code that shares nothing with their construction."""

from importlib.util import find_spec

import numpy as np

from online.design import Sets
from online.plant import Plant
from precompute.errors import CertificateError
from precompute.sets.certificate.arithmetic import Arithmetic, FloatingPoint
from precompute.sets.certificate.inclusions import check_chain


def certify(plant: Plant, sets: Sets, exact: bool | None = None) -> tuple[str, ...]:
    """The certificates that the sets pass: "float", then "exact". Raises CertificateError if one fails."""
    if sets.method == "implicit":
        from precompute.sets.implicit import certify_implicit

        certify_implicit(plant, sets)
        return ("float",)
    arithmetics: list[Arithmetic] = [FloatingPoint()]
    if exact or (exact is None and find_spec("cdd") and plant.states.size <= 2):
        from precompute.sets.certificate.rational import Rational

        arithmetics.append(Rational())
    for arithmetic in arithmetics:
        check_chain(plant, sets.targets, arithmetic)
    return tuple(arithmetic.name for arithmetic in arithmetics)
