"""The `[plugin.vpp]` table."""

from datetime import time
from typing import Annotated, Self

from pydantic import Field, model_validator

from deltagrid.model.section import KeyValueError, RelativePath, Section, Share, TimeOfDay

__all__ = ["VppSettings"]

_Price = Annotated[float, Field(ge=0, le=1000)]


class VppSettings(Section):
    give_above_soc: Share = 0.7
    take_below_soc: Share = 0.3
    morning_soc: Share = 0.55
    morning: TimeOfDay = time(7)
    night_hours: int = Field(default=3, ge=1, le=12)
    ask_per_kwh: _Price = 0.02
    spread_per_kwh: float = Field(default=0.03, ge=0.0001, le=1000)
    # The rest counts only on the steward's node.
    gate_closure: TimeOfDay = time(12)
    intraday_lead_hours: int = Field(default=2, ge=1, le=12)
    intraday_markup: float = Field(default=1.05, ge=1, le=10)
    band_per_kw_h: _Price = 0
    call_per_kwh: _Price = 0.1
    reserve_file: RelativePath | None = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.take_below_soc > self.give_above_soc:
            raise KeyValueError(["take_below_soc"], "must not be above give_above_soc")
        return self
