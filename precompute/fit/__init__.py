"""From a log to a problem file: a least-squares model, its errors on other data, and guessed limits."""

from precompute.fit.draft import Draft, draft_problem
from precompute.fit.identification import Fit, fit_model
from precompute.fit.model import LagModel, Signals
from precompute.fit.problem_text import Source

__all__ = ["Draft", "Fit", "LagModel", "Signals", "Source", "draft_problem", "fit_model"]
