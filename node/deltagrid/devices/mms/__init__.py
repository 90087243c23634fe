"""Devices that speak IEC 61850."""
