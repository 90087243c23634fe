"""Planning a home's flexible loads at least cost. It needs the `planner` extra."""

__all__: list[str] = []
