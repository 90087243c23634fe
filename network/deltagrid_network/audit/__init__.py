"""Checking a ledger from its first block, trusting nothing that it says about itself."""
