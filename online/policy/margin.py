"""The margin on each bound that steers out a steady error: integral action on the violations."""

import numpy as np

from online.design.plant import Array, Plant
from online.design.scales import radius, state_scale

LEAST_GROWTH = 0.25  # of the margin so far, W's included. The most is all of it
FADING = 0.5  # of α: under a lasting error, the margin shrinks enough for violations at this rate
BACKUP_FADING = 5e-4  # in a step: little is lost from one day's dip to the next
_FINEST = 1e-3  # of a state's scale: the least that stands for W's margin


def widths(plant: Plant, pushes: Array | None = None) -> Array:
    """For each measured state, the most that W moves it by as it arrives; or those pushes, a column each."""
    m, most = plant.measured, np.zeros(plant.measured)
    pushes = plant.G * radius(plant.disturbance) if pushes is None else pushes
    for _ in plant.A:
        most, pushes = np.where(most > 0, most, np.abs(pushes[:m]).sum(axis=1)), plant.A @ pushes
    return np.maximum(most, _FINEST * state_scale(plant)[:m])


class Margins:
    """A margin is (2, measured): on the lower bounds and on the upper. None stands for 0."""

    def __init__(self, plant: Plant, alpha: float) -> None:
        self.width, self.most, self._alpha = widths(plant), state_scale(plant)[: plant.measured], alpha

    def steered(self, margin: Array | None, excess: Array) -> Array | None:
        """Under the model it grows by about any `excess` that there is to learn from. Elsewhere it fades."""
        margin = np.zeros_like(excess) if margin is None else margin
        whole = self.width + margin
        least = LEAST_GROWTH * whole
        change = np.where(excess > 0, np.clip(excess, least, whole), -FADING * self._alpha * least)
        return self._kept(margin + change)

    def deepened(self, margin: Array | None, deeper: Array) -> Array | None:
        """Under the backup it grows by as much as a violation does, so that the next dip stays inside."""
        margin = np.zeros_like(deeper) if margin is None else margin
        whole = self.width + margin
        return self._kept(margin + np.where(deeper > 0, np.minimum(deeper, whole), -BACKUP_FADING * whole))

    def _kept(self, margin: Array) -> Array | None:
        margin = np.clip(margin, 0, self.most)
        return margin if margin.any() else None
