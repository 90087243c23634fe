"""Wallboxes that speak OCPP 1.6J. The node is their central system."""
