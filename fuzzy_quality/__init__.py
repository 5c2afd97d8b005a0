from fuzzy_quality.trace import Trace as Trace
