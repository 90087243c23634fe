"""Founding a community, and changing it afterwards."""

__all__: list[str] = []
