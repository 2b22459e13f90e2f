"""The input for a state from which none is admissible."""

from contextlib import suppress

import numpy as np

from online.design.plant import Array
from online.guarantee.admissible import Admissible
from online.guarantee.chain import Chain
from online.policy.projection import Projector
from online.policy.way_back import WayBack


class Recovery:
    """Follows the way back, as far as landing in the smallest set within reach allows.

    From T_k the state is then back in k steps at most, whatever W does, and keeps the hard limits.
    """

    def __init__(self, chain: Chain, projector: Projector) -> None:
        self._chain, self._projector = chain, projector
        self._way_back = WayBack(chain) if chain.top else None  # backup mode has no sets

    def closest(self, admissible: Admissible, wanted: Array) -> Array:
        """`wanted` stands in if the way back is not found."""
        chain, projector = self._chain, self._projector
        planned = self._planned(admissible, wanted)
        smallest, missed, reached = None, admissible.level, chain.top + 1
        while reached - missed > 1:  # the largest set first: if that is out of reach, all are
            level = chain.top if smallest is None else (missed + reached) // 2
            for option in chain.options(admissible.position, level):
                if (found := projector.any_near(option, planned, patient=False)) is not None:
                    smallest, reached = (option, found.u), level
                    break
            else:
                missed = level
        if smallest is None:
            return projector.within_limits(admissible, planned)
        option, u = smallest
        nearer = projector.project(option, planned) if chain.auxiliaries else None
        return u if nearer is None else nearer.u

    def _planned(self, admissible: Admissible, wanted: Array) -> Array:
        if self._way_back is not None:
            with suppress(Exception), np.errstate(all="ignore"):  # no fault may cost the plant its input
                if np.isfinite(u := self._way_back.first_input(admissible)).all():
                    return u
        return wanted
