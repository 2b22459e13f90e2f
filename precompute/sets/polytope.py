"""Convex polyhedra."""

from online.plant import Array


class Polytope:
    """{x : H x ≤ h}."""

    def __init__(self, H: Array, h: Array) -> None:
        self.H, self.h = H, h
