"""The market's records, rules and contract: the same bytes on every machine."""
