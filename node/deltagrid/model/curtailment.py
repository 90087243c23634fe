"""`curtailment`: when a home limits its own PV inverter."""

from typing import Self

from pydantic import Field, model_validator

from .section import MAX_POWER_KW, AssetSettings

__all__ = ["Curtailment"]


class Curtailment(AssetSettings):
    """When the node limits the home's PV. Give `export_limit_kw`, `at_negative_prices` or both."""

    export_limit_kw: float | None = Field(default=None, ge=0, le=MAX_POWER_KW)
    """The home exports at most this power, to the neighbours and the grid together."""
    at_negative_prices: bool = False
    """With `true`, the home exports only what its neighbours buy while the grid's selling price is
    below zero."""
    response_seconds: float = Field(default=10, ge=1, le=120)
    """The limit changes at most this often. Within this time, the inverter must have followed a new
    limit, and both its own reading and the grid meter's must show that."""

    @model_validator(mode="after")
    def _check_reason(self) -> Self:
        if self.export_limit_kw is None and not self.at_negative_prices:
            raise ValueError("needs export_limit_kw or at_negative_prices = true")
        return self
