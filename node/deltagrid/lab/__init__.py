"""Running whole communities on one machine."""

__all__: list[str] = []
