"""From a log or a run to a plant model, a rig file for dry runs, and PID gains."""
