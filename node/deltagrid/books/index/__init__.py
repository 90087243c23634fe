"""A local index of a ledger's verified blocks, for statements and pages. It can be rebuilt."""
