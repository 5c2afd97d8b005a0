"""Tuning: the loop, its budget, repeats, safe region and final selection, and the methods."""
