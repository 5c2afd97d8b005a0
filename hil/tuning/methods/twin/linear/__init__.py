"""`twin` for a linear law: a design on a transfer function that is fitted to a few steps."""
