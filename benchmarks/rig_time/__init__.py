"""Rig time to a good result: our searches beside other optimisers."""
