"""Validating a Fabric channel's blocks as a peer does, without Fabric."""
