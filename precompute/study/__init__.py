"""Closed-loop studies: simulation, baselines, tuning and the report."""
