"""Planning a home's flexible loads at least cost. It needs the `planner` extra."""
