"""The unit of a scan, from the size of its head."""

import math

from headsmith.schemas.registration import RegistrationSettings, Unit

COMMON_UNITS: dict[Unit, float] = {"um": 0.001, "mm": 1.0, "cm": 10.0, "in": 25.4, "m": 1000.0}


def choose_unit(estimate: float, settings: RegistrationSettings) -> tuple[Unit, float]:
    """The unit and its millimetres. `estimate` is what would give the head the usual size."""
    if settings.mm_per_unit is not None:
        return "given", settings.mm_per_unit
    name = min(COMMON_UNITS, key=lambda name: abs(math.log(COMMON_UNITS[name] / estimate)))
    if abs(COMMON_UNITS[name] / estimate - 1) <= settings.unit_tolerance:
        return name, COMMON_UNITS[name]
    return "estimated", estimate
