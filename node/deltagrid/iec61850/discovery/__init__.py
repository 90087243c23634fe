"""From an IED's model to a proposal for node.toml.

It uses only what MMS carries too, and no descriptions or class names of data objects, so that a
file and the device that it describes give the same answer.
"""

from .mapping import discover
from .proposal import Discovery, Entry, Proposal
from .rendering import as_json, as_toml, printable

__all__ = ["Discovery", "Entry", "Proposal", "as_json", "as_toml", "discover", "printable"]
