"""Results, trials and traces, in forms that other tools read."""
