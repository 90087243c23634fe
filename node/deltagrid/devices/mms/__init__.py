"""Devices that speak IEC 61850."""

__all__: list[str] = []
