"""What every record and settings class shares."""

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """Frozen, with no unknown keys, and documented by the docstring under each field."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )
