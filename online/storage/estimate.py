"""The state estimate in a saved state (docs/formats.md).

Every release reads the keys of a `belief`. The bound on the error of hidden states stands apart, under a
key that earlier releases pass over, and the belief tells those to treat the hidden states as unsettled.
"""

from typing import Any

import numpy as np

from online.design.plant import Array
from online.guarantee.estimate import Prediction, StateEstimator
from online.guarantee.tube import Part, Tube
from online.guarantee.zonotope import Zonotope

Plain = dict[str, Any]

_LOST_AFTER = 100  # a belief with no doubt is lost past so many missed samples,
_LOST_AFTER_HIDDEN = 16  # or past so many with hidden states


def listed(values: Array | None) -> Any:
    return None if values is None else values.tolist()


def array(values: Any) -> Array | None:
    return None if values is None else np.array(values, dtype=float)  # null becomes NaN


def write_belief(prediction: Prediction, bias: Array | None, estimator: StateEstimator) -> Plain:
    error, hidden = prediction.error, int(estimator.observed.sum())
    doubt = None
    if error is not None and (prediction.missed or not hidden):
        doubt = np.c_[error.generators, error.centre] if error.centre.any() else error.generators
    return {
        "predicted": listed(prediction.x),
        "u": listed(prediction.u),
        "x": listed(prediction.origin),
        "doubt": listed(doubt),
        "missed": max(prediction.missed, _LOST_AFTER + 1) if prediction.lost else prediction.missed,
        "unsettled": 0 if error is None else hidden,
        "excuse": 0.0,
        "bias": listed(bias),
    }


def write_error(prediction: Prediction | None) -> Any:
    return None if prediction is None or prediction.error is None else [*map(listed, prediction.error)]


def read_prediction(belief: Plain) -> Prediction:
    """As far as the belief tells, which is all for a plant with no hidden states."""
    doubt, missed = array(belief.get("doubt")), int(belief.get("missed", 0))
    error = None if doubt is None else Zonotope(np.zeros(len(doubt)), doubt)
    lost = doubt is None and missed > _LOST_AFTER_HIDDEN
    return Prediction(
        array(belief["predicted"]), array(belief["u"]), array(belief.get("x")), error, missed, lost
    )


def read_error(plain: Any) -> Zonotope | None:
    return None if plain is None else Zonotope(np.array(plain[0], float), np.array(plain[1], float))


def write_part(part: Part | None, tube: Tube | None) -> Any:
    return None if part is None or tube is None else [part.share, listed(part.b), tube.tolerance]


def read_part(plain: Any, tube: Tube | None) -> Part | None:
    """A part holds only in the tube that it was made in, which its tolerance identifies."""
    if plain is None or tube is None or not np.isclose(plain[2], tube.tolerance, rtol=1e-9, atol=0):
        return None
    return Part(float(plain[0]), array(plain[1]))
