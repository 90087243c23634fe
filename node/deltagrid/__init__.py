"""A home's node: the agent, its devices, the lab and the command line."""

import sys

from ._moved import OldPathFinder

__all__: list[str] = []

sys.meta_path.insert(0, OldPathFinder)
