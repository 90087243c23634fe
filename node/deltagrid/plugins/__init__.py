"""What a plugin is written against."""

from ..agent.proposals import BatteryOffer, BatteryPlan, Bid, Commitment, Switching
from ..devices.driver import Measurement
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
from .expectation import expected_w

__all__ = [
    "BatteryOffer",
    "BatteryPlan",
    "Bid",
    "Commitment",
    "Context",
    "History",
    "Measurement",
    "OfferLimit",
    "Outputs",
    "Plugin",
    "Price",
    "Round",
    "Section",
    "Series",
    "SetPoint",
    "Switching",
    "View",
    "expected_w",
]
