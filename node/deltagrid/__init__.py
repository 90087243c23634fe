"""A home's node: the agent, its devices, the lab and the command line."""

import sys

from ._moved import keep_old_paths

keep_old_paths(sys.modules[__name__])
