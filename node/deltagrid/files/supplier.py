"""What a supplier and the state add to a market's price."""

from decimal import Decimal
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, Field

from ..model.section import Section

__all__ = ["Additions", "SupplierKeys"]


def _check_tax(percent: float) -> float:
    if 0 < percent < 1:
        raise ValueError(f"is in percent, so write {percent * 100:g} and not {percent:g}")
    return percent


_Factor = Annotated[float, Field(ge=0, le=10)]
_Markup = Annotated[float, Field(ge=-100, le=1000)]
_Tax = Annotated[float, Field(ge=0, le=100), AfterValidator(_check_tax)]


class SupplierKeys(Section):
    """The keys that turn a price into what the supplier bills. None means that it is not stated."""

    buy_factor: _Factor | None = None
    """Every buy price is multiplied by this. Above 1, it makes a negative price more negative."""
    buy_markup_percent: _Markup | None = None
    """This share of a buy price's size is added to it, so it also raises a negative price."""
    buy_tax_percent: _Tax | None = None
    """This tax, such as VAT, applies to the buy price with its factor, markup and surcharge."""
    sell_factor: _Factor | None = None
    """Every sell price is multiplied by this."""
    sell_markup_percent: _Markup | None = None
    """This share of a sell price's size is added to it. Write a supplier's cut as negative."""
    sell_tax_percent: _Tax | None = None
    """This tax is paid to the seller, on the sell price with its factor, markup and surcharge."""


class Additions(NamedTuple):
    """All that is added to one side's prices."""

    factor: float | None = None
    markup_percent: float | None = None
    surcharge_micro_per_kwh: int = 0
    tax_percent: float | None = None

    def billed_micro_per_kwh(self, micro_per_kwh: int) -> int:
        """(factor * price + markup * |price| + surcharge) * (1 + tax), rounded once."""
        if self.factor is self.markup_percent is self.tax_percent is None:
            return micro_per_kwh + self.surcharge_micro_per_kwh
        factor = Decimal(str(1 if self.factor is None else self.factor))
        markup, tax = (Decimal(str(p or 0)) / 100 for p in (self.markup_percent, self.tax_percent))
        untaxed = factor * micro_per_kwh + markup * abs(micro_per_kwh)
        return round((untaxed + self.surcharge_micro_per_kwh) * (1 + tax))

    def added_micro_per_kwh(self, micro_per_kwh: int) -> int:
        return self.billed_micro_per_kwh(micro_per_kwh) - micro_per_kwh
