"""A run's result, trials and traces, in forms that other tools read."""
