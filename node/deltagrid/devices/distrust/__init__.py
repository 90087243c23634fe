"""Holding what devices say against other evidence, in the same way for every protocol."""

from . import advice
from .comparison import COUNTERS
from .scrutiny import Scrutiny

__all__ = ["COUNTERS", "Scrutiny", "advice"]
