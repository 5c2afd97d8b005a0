"""The base of every table in a rig file."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
)

from hil.core.times import TIME_KEYS, in_seconds


def _check_order(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] >= bounds[1]:
        raise ValueError(f"must be [lowest, highest], not [{bounds[0]:g}, {bounds[1]:g}]")
    return bounds


Interval = Annotated[tuple[float, float], AfterValidator(_check_order)]


class Section(BaseModel):
    """A table that refuses unknown keys, infinities, NaN, and `true` for a number.

    The keys in `TIME_KEYS` also take a unit.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="wrap")
    @classmethod
    def _read(cls, given: Any, convert: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        if info.field_name == "constants" and isinstance(given, dict):  # a plant is no Section
            given = given | {key: in_seconds(given[key]) for key in given.keys() & TIME_KEYS}
        try:
            value = convert(given)
        except ValidationError:
            # Only now, as an added driver may have a key of such a name that is text.
            if info.field_name not in TIME_KEYS:
                raise
            value = convert(in_seconds(given))
        has_truth = any(
            isinstance(part, bool) for part in (given if isinstance(given, list) else [given])
        )
        if has_truth and not isinstance(value, bool):
            raise ValueError("must be a number, not true or false")
        return value


def merged(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `table` with `changes`. Inner tables are merged key by key."""
    result = dict(table)
    for key, value in changes.items():
        are_tables = isinstance(value, dict) and isinstance(table.get(key), dict)
        result[key] = merged(table[key], value) if are_tables else value
    return result
