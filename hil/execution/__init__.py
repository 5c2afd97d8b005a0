"""Playing passes on devices, safely: limits, homing, restoring, and the one `Evaluator`."""
