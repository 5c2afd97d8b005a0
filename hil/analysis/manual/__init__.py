"""The `manual` driver. It is here, above the other drivers, because it reads logs."""
