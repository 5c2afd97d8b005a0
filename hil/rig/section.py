"""The base of every table in a rig file."""

from typing import Any

from pydantic import BaseModel, ConfigDict, ValidatorFunctionWrapHandler, field_validator


class Section(BaseModel):
    """A table that refuses unknown keys, infinities, NaN, and `true` for a number."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="wrap")
    @classmethod
    def _refuse_truth_as_number(cls, given: Any, convert: ValidatorFunctionWrapHandler) -> Any:
        value = convert(given)
        has_truth = any(
            isinstance(part, bool) for part in (given if isinstance(given, list) else [given])
        )
        if has_truth and not isinstance(value, bool):
            raise ValueError("must be a number, not true or false")
        return value
