"""The methods that find candidates. `choice` picks one for a run."""
