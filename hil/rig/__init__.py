"""Rig files: reading and checking them."""
