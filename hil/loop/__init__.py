"""The one tuning loop, from the safe handling of the device up to the final verdict."""
