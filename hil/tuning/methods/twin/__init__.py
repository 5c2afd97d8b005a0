"""`twin`: fit a model of the plant to the steps played, search on it, and check on the rig."""
