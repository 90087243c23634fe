"""`[tariff]`: where the grid's prices come from."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from deltagrid_chaincode.limits import MAX_PRICE_MICRO_PER_KWH
from deltagrid_chaincode.units import MICRO_PER_UNIT

from .toml import KeyValueError, RelativePath, Section

__all__ = ["MAX_PRICE_PER_KWH", "Tariff"]

MAX_PRICE_PER_KWH = MAX_PRICE_MICRO_PER_KWH // MICRO_PER_UNIT
_Price = Annotated[float, Field(ge=-MAX_PRICE_PER_KWH, le=MAX_PRICE_PER_KWH)]


class Tariff(Section):
    """Either `file`, or both constant prices."""

    file: RelativePath | None = None
    buy_per_kwh: _Price | None = None
    sell_per_kwh: _Price | None = None

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        missing = [key for key in ("buy_per_kwh", "sell_per_kwh") if getattr(self, key) is None]
        if self.file is not None and len(missing) < 2:
            raise ValueError("give either file, or buy_per_kwh and sell_per_kwh, but not both")
        if self.file is None and len(missing) == 2:
            raise ValueError("give either file, or buy_per_kwh and sell_per_kwh")
        if self.file is None and missing:
            raise KeyValueError(missing, "is missing; constant prices need both buy and sell")
        return self
