"""The ledger's integers as exact decimals."""

from deltagrid_chaincode.units import MICRO_PER_UNIT, MILLIWH_PER_KWH, PICO_PER_UNIT, decimal_text

__all__ = ["currency", "kwh", "per_kwh"]


def kwh(energy_milliwh: int) -> str:
    return decimal_text(energy_milliwh, MILLIWH_PER_KWH)


def per_kwh(price_micro_per_kwh: int) -> str:
    return decimal_text(price_micro_per_kwh, MICRO_PER_UNIT)


def currency(amount_pico: int) -> str:
    return decimal_text(amount_pico, PICO_PER_UNIT)
