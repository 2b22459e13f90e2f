"""`dadmpc tune`: a `search` of the `space` of settings that keep the bound, scored by `trials`."""

from precompute.study.tuning.search import BUDGET, DEFAULT_STEPS, tune

__all__ = ["BUDGET", "DEFAULT_STEPS", "tune"]
