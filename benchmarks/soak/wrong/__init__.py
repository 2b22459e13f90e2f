"""The soak's second part: plants whose model is wrong, and the backup that makes up for it."""
