"""The ledger that a community shares, and its audit."""

__all__: list[str] = []
