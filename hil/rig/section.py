"""The base of every table in a rig file."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A table that refuses unknown keys, infinities and NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
