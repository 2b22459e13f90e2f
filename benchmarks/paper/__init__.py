"""The simulations of Shi and Jones (2026), run again: `python -m benchmarks.paper`."""
