"""Delimited text: bytes -> layout -> header and columns."""
