"""Devices and the drivers that open them."""
