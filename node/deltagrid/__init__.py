"""A home's node: the agent, its devices, the lab and the command line."""

__all__: list[str] = []
