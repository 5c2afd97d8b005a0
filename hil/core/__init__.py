"""The types and helpers that every layer of `hil` shares. It imports nothing else of `hil`."""
