"""What a plugin is written against. The built-in plugins lie beside it, and use nothing more.

The agent's own controls are here so that a plugin can predict what the agent will do.
"""

from ..agent.battery import BatteryControl
from ..agent.comfort import ComfortControl, Leeway
from ..agent.heater import HeaterControl
from ..model.appliance import Job
from ..model.measurement import Measurement
from ..model.proposals import (
    ApplianceStart,
    BatteryOffer,
    BatteryPlan,
    Bid,
    Commitment,
    OfferLimit,
    Outputs,
    SetPoint,
    Switching,
)
from ..model.section import Section
from ..model.series import History, Series
from .api import Context, Plugin, Price, Round, View
from .expectation import expected_w

__all__ = [
    "ApplianceStart",
    "BatteryControl",
    "BatteryOffer",
    "BatteryPlan",
    "Bid",
    "ComfortControl",
    "Commitment",
    "Context",
    "HeaterControl",
    "History",
    "Job",
    "Leeway",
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
