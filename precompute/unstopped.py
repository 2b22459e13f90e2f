"""The warning for a priced input that only its own limit stops, as a heater's when power is cheap."""

import logging

import numpy as np

from online.design import Cost
from online.design.plant import Plant
from online.design.scales import input_scale, state_scale
from online.policy.responses import impulse_response

logger = logging.getLogger(__name__)

_SLIGHT = 0.01  # of an input's largest effect: a bound on a state that moves less does not stop it


def warn_of_unstopped_inputs(plant: Plant, cost: Cost, horizon: int) -> None:
    """An input is stopped if holding it up, or down, moves the state towards a bound or off a reference."""
    m, scale = plant.measured, state_scale(plant)
    effects = impulse_response(plant.A, plant.B * input_scale(plant), horizon).sum(axis=0) / scale[:, None]
    sides = np.vstack([-np.eye(m, len(scale)), np.eye(m, len(scale))])
    held = np.tile(cost.Q.diagonal()[:m] > 0, 2)
    if cost.preferred is not None:
        held |= np.isfinite(cost.preferred).ravel()
    stops = np.vstack([plant.states.rows[0], plant.hard.rows[0], sides[held]]) * scale
    for j in np.flatnonzero(cost.price).tolist():
        i = int(np.abs(effects[:m, j]).argmax())
        least = _SLIGHT * abs(effects[i, j]) * np.abs(stops).sum(axis=1)
        for effect in (effects[:, j], -effects[:, j]):
            if effect[i] and not (stops @ effect > least).any():
                state, (way, side) = (
                    plant.states.names[i],
                    ("up", "upper") if effect[i] > 0 else ("down", "lower"),
                )
                logger.warning(
                    f"{plant.inputs.names[j]} has a price, and nothing stops it from taking {state} ever "
                    f"further {way} when that pays, as it does before a dear spell or at a price below 0. "
                    f"Give preferred_{side} under [states], or --prefer to `dadmpc fit`."
                )
