"""Invariant sets for plants too large to project: T = {x : H x + J ξ ≤ h for some ξ}.

ξ is a plan of future inputs. `model` puts the plant in natural units, and `law` says how a plan is
carried out and amended. `regulators` and `margins` choose that law, `rows` lists the conditions under
which a plan keeps every limit for good, and `store` puts them in the user's units. `build` runs these
in turn, and `certificate` checks the result on its own.
"""

from precompute.sets.implicit.build import implicit_sets
from precompute.sets.implicit.certificate import certify_implicit

__all__ = ["certify_implicit", "implicit_sets"]
