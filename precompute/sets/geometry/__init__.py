"""The numerical methods behind `Polytope`.

`interior` finds a point inside a set and the equalities that it hides. `chart` builds coordinates in which
the set is round, whatever its place, scale or dimension. `conversion` passes between rows and vertices there.
"""
