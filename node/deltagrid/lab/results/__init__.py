"""A run's output files, all read back from its verified ledger."""
