"""Reading a problem file: text → tables → a checked `Problem`."""

from precompute.problem.reader import Problem, parse_problem, read_problem

__all__ = ["Problem", "parse_problem", "read_problem"]
