"""A natural unit for each state and input, so that tolerances and defaults ignore the user's units.

Rescaling a signal rescales its unit alike, and shifting it changes nothing.
"""

import numpy as np

from online.design.model import LinearModel
from online.design.region import Array, Region

_STEPS_ACROSS = 5.0  # a state with an open side is taken to range over this many of its moves
_VAST = 100.0  # an input that moves a state by more units than this in one step is as good as unbounded


def radius(region: Region) -> Array:
    """Half the width of each coordinate, or 0 where that is infinite."""
    half = (region.extent[1] - region.extent[0]) / 2
    return np.where(np.isfinite(half), half, 0.0)


def middle(region: Region) -> Array:
    """The midpoint of each coordinate; else its one bound; else 0."""
    finite = np.isfinite(region.extent)
    return np.where(finite, region.extent, 0.0).sum(axis=0) / np.maximum(finite.sum(axis=0), 1)


def state_scale(plant: LinearModel) -> Array:
    """Half the width of X, or for an open side a few times the most that the signals move the state."""
    bounded = radius(plant.states)
    signals = [(plant.B, plant.inputs), (plant.E, plant.known), (plant.G, plant.disturbance)]
    move = most_move(plant.A, np.hstack([matrix * radius(region) for matrix, region in signals]))
    scale = np.where(bounded > 0, bounded, _STEPS_ACROSS * move)
    return np.where(scale > 0, scale, _to_move(plant.A, scale))


def input_scale(plant: LinearModel) -> Array:
    """Half the width of U; where U is open or vast, the input that moves some state across its range."""
    bounded, moving = radius(plant.inputs), _to_move(plant.B, state_scale(plant))
    useful = np.where(plant.B.any(axis=0), np.minimum(bounded, _VAST * moving), bounded)
    return np.where(bounded > 0, useful, moving)


def most_move(A: Array, pushes: Array) -> Array:
    """The most by which one step of these pushes, a column each, moves each state as they reach it."""
    move = np.zeros(len(A))
    for _ in A:
        move, pushes = np.maximum(move, np.abs(pushes).sum(axis=1)), A @ pushes
    return move


def _to_move(matrix: Array, scale: Array) -> Array:
    """For each column, the least value that moves a state by its scale; 1 if it moves none."""
    effect = (np.abs(matrix[scale > 0]) / scale[scale > 0, None]).max(axis=0, initial=0.0)
    return 1 / np.where(effect > 0, effect, 1.0)
