"""Polytopes, invariant sets and their certificates."""
