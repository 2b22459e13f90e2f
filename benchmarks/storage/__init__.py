"""Plants that store energy, under prices that change, against a plain linear-programming MPC."""
