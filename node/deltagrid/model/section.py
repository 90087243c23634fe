"""The base of every table of settings, and the kinds of value that several tables share."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from deltagrid_chaincode.limits import MAX_POWER_W

from .times import parse_clock
from .wording import quoted

__all__ = [
    "FINITE",
    "MAX_ENERGY_KWH",
    "MAX_POWER_KW",
    "AssetSettings",
    "KeyValueError",
    "Location",
    "PowerKw",
    "Rating",
    "RelativePath",
    "Section",
    "Share",
    "TimeOfDay",
    "shown",
]

FINITE = ConfigDict(allow_inf_nan=False)
MAX_POWER_KW = MAX_POWER_W // 1000
MAX_ENERGY_KWH = 4000  # records hold energy in 32 bits of mWh

Location = Sequence[str | int]
PowerKw = Annotated[float, Field(ge=0.001, le=MAX_POWER_KW)]
Rating = Annotated[float, Field(gt=0, le=1e7)]
Share = Annotated[float, Field(ge=0, le=1)]


class Section(BaseModel):
    """A TOML table: immutable, with no unknown keys and no conversion between types."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


class AssetSettings(Section):
    """The table of one of a member's assets."""

    def needed_fields(self, role: str) -> Sequence[str]:
        """The fields of Measurement that its control needs from the device of this role."""
        return ()


class KeyValueError(ValueError):
    """Lets a validator that compares several keys blame one, named from its own table down."""

    def __init__(self, location: Location, cause: str) -> None:
        super().__init__(cause)
        self.location = location


def _resolve_path(value: object, info: ValidationInfo) -> Path:
    if isinstance(value, Path):
        return value
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"must be a file's name in quotes, not {shown(value)}")
    if any(character < " " for character in value):
        raise ValueError(f"{quoted(value)} holds a control character; write / in place of \\")
    return Path(info.context["folder"] if info.context else "", value)


RelativePath = Annotated[Path, BeforeValidator(_resolve_path)]
"""A path that the file gives relative to its own folder."""


def shown(value: object) -> str:
    """A TOML value, as an error message names it."""
    match value:
        case bool():
            return str(value).lower()
        case str():
            return f"the text {quoted(value)}"
        case dict():
            return "a table"
        case list():
            return "a list"
        case date() | time():
            return value.isoformat()
        case int() if value.bit_length() > 64:
            return "a number this large"
    return str(value)


def _time_of_day(value: object) -> time:
    if isinstance(value, time):
        return value
    clock = parse_clock(value) if isinstance(value, str) else None
    if clock is None or clock == timedelta(days=1):
        raise ValueError(f'must be a time from "00:00" to "23:59", not {quoted(str(value))}')
    return (datetime.combine(date.min, time()) + clock).time()


TimeOfDay = Annotated[time, BeforeValidator(_time_of_day)]
