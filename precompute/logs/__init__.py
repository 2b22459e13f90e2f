"""Measured logs, as people save them."""
