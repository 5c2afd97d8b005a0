"""Many simulated runs at once: races of strategies, and surveys of scattered plants."""
