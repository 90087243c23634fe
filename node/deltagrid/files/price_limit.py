"""The one guard that every price passes, wherever it comes from."""

from typing import NamedTuple

from deltagrid_chaincode.units import MICRO_PER_UNIT

from .community import Community
from .publishers.spans import SIDES

__all__ = ["PriceLimit"]


class PriceLimit(NamedTuple):
    """How far from zero a price may be, and the setting that says so."""

    per_kwh: float
    name: str = "market.max_price_per_kwh"

    @classmethod
    def of(cls, community: Community) -> "PriceLimit":
        return cls(community.price_limit_per_kwh)

    def fault(self, micro_per_kwh: int, surcharge_micro_per_kwh: int = 0) -> str | None:
        """What is wrong with a price, alone or with all that the supplier adds to it."""
        for added in (0, surcharge_micro_per_kwh):
            if abs(price := micro_per_kwh + added) > round(self.per_kwh * MICRO_PER_UNIT):
                return (
                    f"{price / MICRO_PER_UNIT:g} per kWh{' with its surcharge' if added else ''} "
                    f"is beyond {self.name} ({self.per_kwh:g}); is it in cents, or per MWh?"
                )
        return None

    def tariff_fault(self, community: Community) -> str | None:
        """What is wrong with any price that the tariff states, even one that applies later."""
        for number, terms in enumerate(community.tariff.stages):
            table = f"tariff.change[{number - 1}]" if number else "tariff"
            for side in SIDES:
                additions = terms.additions(side)
                if fault := self.fault(additions.surcharge_micro_per_kwh):
                    return f"{table}.{side}_surcharge_per_kwh: {fault}"
                for key, per_kwh in terms.stated_prices(side).items():
                    price = round(per_kwh * MICRO_PER_UNIT)
                    if fault := self.fault(price, additions.added_micro_per_kwh(price)):
                        return f"{table}.{key}: {fault}"
        return None
