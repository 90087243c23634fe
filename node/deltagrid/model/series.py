"""Values over time: a home's metered history, and the series that plugins publish."""

from array import array
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field
from pydantic.dataclasses import dataclass as checked

from .section import FINITE

__all__ = ["NET", "PLANNED_EXPORT", "History", "Series"]

NET = "net"  # the series in which a home shares its expected export
PLANNED_EXPORT = "planned_export"  # the planner's: the home's export with its planned loads, in W

_Values = Annotated[tuple[float, ...], Field(max_length=3000)]
_Text = Annotated[str, Field(max_length=300)]


@checked(frozen=True, config=FINITE)
class Series:
    """Means over steps from `start_s`, such as a forecast. `lower` and `upper` may be empty."""

    name: Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,39}$")]
    unit: _Text
    start_s: int
    step_s: Annotated[int, Field(gt=0)]
    values: _Values
    lower: _Values = ()
    upper: _Values = ()
    note: _Text = ""  # for people: the method, or why it fell back
    shared: bool = False  # the neighbours' plugins may read it
    producer: _Text = ""  # the host fills in the plugin's name and version


@dataclass
class History:
    """Mean powers of consecutive slots that have ended; NaN where estimated or missing."""

    start_s: int
    step_s: int
    pv_w: "array[float]" = field(default_factory=lambda: array("f"))
    demand_w: "array[float]" = field(default_factory=lambda: array("f"))
    flex_w: "array[float]" = field(default_factory=lambda: array("f"))
