"""What a plugin is written against."""

from ..files.toml import Section
from .api import (
    Context,
    History,
    OfferLimit,
    Outputs,
    Plugin,
    Price,
    Round,
    Series,
    SetPoint,
    View,
)

__all__ = [
    "Context",
    "History",
    "OfferLimit",
    "Outputs",
    "Plugin",
    "Price",
    "Round",
    "Section",
    "Series",
    "SetPoint",
    "View",
]
