"""Trace -> features -> grade."""

from fuzzy_quality.allowance import Allowance
from fuzzy_quality.closed_form import grade_ratios
from fuzzy_quality.explanation import explain_pass, explain_step
from fuzzy_quality.features import Feature, Reading
from fuzzy_quality.frequency import FrequencyGrade, FrequencyQuality, FrequencyResponse, Sweep
from fuzzy_quality.inference import FiredRule, Inference, infer
from fuzzy_quality.quality import Quality, StepGrade, grade_pass
from fuzzy_quality.response import StepResponse, UngradableError
from fuzzy_quality.rules import Rules, default_rules
from fuzzy_quality.trace import Trace

__all__ = [
    "Allowance",
    "Feature",
    "FiredRule",
    "FrequencyGrade",
    "FrequencyQuality",
    "FrequencyResponse",
    "Inference",
    "Quality",
    "Reading",
    "Rules",
    "StepGrade",
    "StepResponse",
    "Sweep",
    "Trace",
    "UngradableError",
    "default_rules",
    "explain_pass",
    "explain_step",
    "grade_pass",
    "grade_ratios",
    "infer",
]
