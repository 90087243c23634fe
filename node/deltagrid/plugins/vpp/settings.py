"""The `[plugin.vpp]` table."""

from datetime import time
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from deltagrid.model.section import KeyValueError, RelativePath, Section, Share, TimeOfDay

__all__ = ["VppSettings"]

_Price = Annotated[float, Field(ge=0, le=1000)]


class VppSettings(Section):
    """How a home shares its battery, and how the plant trades.

    `gate_closure` and the keys after it count only on the steward's node.
    """

    give_above_soc: Share = 0.7
    """The battery covers the neighbours' deficits down to this charge, if the rest of its own day
    is covered and its owner gains."""
    take_below_soc: Share = 0.3
    """The battery takes the neighbours' surplus up to this charge, if its owner gains. It must not
    be above `give_above_soc`."""
    morning_soc: Share = 0.55
    """The battery buys at night to hold this charge by `morning`."""
    morning: TimeOfDay = time(7)
    """The night's buying ends at this local time."""
    night_hours: int = Field(default=3, ge=1, le=12)
    """The battery buys in at most this many of the cheapest hours after midnight."""
    ask_per_kwh: _Price = 0.02
    """For a call, the battery asks at least this much more than the tariff and its losses can
    cost."""
    spread_per_kwh: float = Field(default=0.03, ge=0.0001, le=1000)
    """A bid starts up to this much higher still, and less in the direction that evens out the
    charge. It rises by this much again at full power."""
    gate_closure: TimeOfDay = time(12)
    """At this local time, the plant bids for the next day. A plant that starts during a day also
    bids for the rest of it."""
    intraday_lead_hours: int = Field(default=2, ge=1, le=12)
    """The bid for each hour is corrected once, this long before that hour."""
    intraday_markup: float = Field(default=1.05, ge=1, le=10)
    """A correction that buys is priced at the tariff times this *factor*: 1.05 adds 5%. In
    `study.toml`, the key of this name is a share, and 0.05 adds 5%."""
    band_per_kw_h: _Price = 0
    """The plant earns this for each kW of reserve that it holds for an hour. With 0, it sells
    none."""
    call_per_kwh: _Price | None = None
    """The plant earns this for each kWh that a call moves, in either direction. A battery whose bid
    is higher does not serve. By default, the plant asks what covers its batteries' bids, and at
    least 0.1."""
    reserve_file: RelativePath | None = None
    """This file has `time`, and any of `band_per_kw_h`, `call_per_kwh` and `call`. It gives prices
    that change, and the share of the reserve that is called."""

    @field_validator("intraday_markup", mode="before")
    @classmethod
    def _refuse_a_share(cls, value: object) -> object:
        if isinstance(value, int | float) and 0 <= value < 1:
            raise ValueError(f"is a factor here, so write {1 + value:g} to add {100 * value:g}%")
        return value

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.take_below_soc > self.give_above_soc:
            raise KeyValueError(["take_below_soc"], "must not be above give_above_soc")
        return self
