"""Quadratic programs. None is trusted: whatever the guarantee takes from one, it checks."""
