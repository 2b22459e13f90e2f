"""The default policy. The guarantee rests on none of this: the controller checks what it returns."""

from online.policy.affine import AffinePolicy, UnsolvedError
from online.policy.gains import has_free_gains

__all__ = ["AffinePolicy", "UnsolvedError", "has_free_gains"]
