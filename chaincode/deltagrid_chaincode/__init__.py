"""The market's records, rules and contract: the same bytes on every machine."""

__all__: list[str] = []
