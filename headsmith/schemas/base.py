"""What every record and settings class shares."""

from typing import Any, ClassVar

from pydantic import (
    BaseModel,
    ConfigDict,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    model_serializer,
)


class Record(BaseModel):
    """Frozen, with no unknown keys, and documented by the docstring under each field."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


class WithExtras(Record):
    """Its JSON leaves out the `EXTRAS` that are off, so they change no key and no file."""

    EXTRAS: ClassVar[tuple[str, ...]] = ()

    @model_serializer(mode="wrap")
    def _without_idle_extras(
        self, dump: SerializerFunctionWrapHandler, info: SerializationInfo
    ) -> dict[str, Any]:
        values: dict[str, Any] = dump(self)
        idle = [name for name in self.EXTRAS if info.mode_is_json() and not getattr(self, name)]
        return {name: value for name, value in values.items() if name not in idle}
