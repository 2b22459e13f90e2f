"""Simulated homes under DAD-MPC, with fitted models and with wrong ones. `make homes` runs it."""
