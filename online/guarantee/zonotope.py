"""The sets in which the estimation error is kept. Each operation gives a set that holds the exact result."""

from typing import NamedTuple

import numpy as np

from online.design.plant import Array


class Zonotope(NamedTuple):
    """The points centre + generators · s, for every s with entries in [−1, 1]."""

    centre: Array
    generators: Array

    def mapped(self, matrix: Array) -> "Zonotope":
        return Zonotope(matrix @ self.centre, matrix @ self.generators)

    def widened(self, generators: Array) -> "Zonotope":
        """The Minkowski sum with a zonotope about 0."""
        return Zonotope(self.centre, np.hstack([self.generators, generators]))

    def radius(self) -> Array:
        """The half-widths of the box around it."""
        return np.abs(self.generators).sum(axis=1)

    def support(self, rows: Array) -> Array:
        """The most that each row makes of a point."""
        return rows @ self.centre + np.abs(rows @ self.generators).sum(axis=1)

    def cut(self, coordinate: int, value: float, half_width: float) -> "Zonotope":
        """The points whose coordinate lies within `half_width` of `value`.

        Any gain is sound. Kalman's leaves the shortest generators (Alamo, Bravo and Camacho, 2005).
        """
        row = self.generators[coordinate]
        gain = self.generators @ row / (row @ row + half_width**2)
        generators = np.column_stack([self.generators - np.outer(gain, row), gain * half_width])
        return Zonotope(self.centre + gain * (value - self.centre[coordinate]), generators)

    def reduced(self, most: int, metric: Array) -> "Zonotope":
        """With at most so many generators. Past that, the shorter half become a box along their own axes.

        Lengths and angles are those of metric · z. Any invertible metric is sound.
        """
        if self.generators.shape[1] <= most:
            return self
        order = np.argsort(-np.linalg.norm(metric @ self.generators, axis=0), kind="stable")
        size = len(self.centre)
        kept, rest = np.hsplit(self.generators[:, order], [min(most // 2, most - size)])
        for _ in range(size):  # Gram and Schmidt: each pass takes one direction out of all the rest
            seen = metric @ rest
            lengths = (seen * seen).sum(axis=0)
            longest = lengths.argmax()
            if not lengths[longest] > 0:
                break
            axis, parts = rest[:, longest], seen[:, longest] @ seen / lengths[longest]
            kept, rest = np.column_stack([kept, axis * np.abs(parts).sum()]), rest - np.outer(axis, parts)
        return Zonotope(self.centre, kept)
