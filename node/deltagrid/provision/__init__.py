"""Founding a community, and changing it afterwards."""
