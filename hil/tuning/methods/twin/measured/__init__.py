"""`twin` for a rig with a margins test: a design on the measured frequency response."""
