"""The base of every table in a rig file."""

from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ValidatorFunctionWrapHandler,
    field_validator,
)


def _check_order(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] >= bounds[1]:
        raise ValueError(f"must be [lowest, highest], not [{bounds[0]:g}, {bounds[1]:g}]")
    return bounds


Interval = Annotated[tuple[float, float], AfterValidator(_check_order)]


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
