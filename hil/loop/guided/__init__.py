"""What `auto` is on a rig: a search guided by a model of each step's response."""
