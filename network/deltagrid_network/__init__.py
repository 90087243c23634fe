"""The ledger that a community shares, and its audit."""
