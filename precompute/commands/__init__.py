"""The `dadmpc` commands, one to a module. Only these print and exit."""
