"""The parts of the loop that differ on a rig with several objectives."""
