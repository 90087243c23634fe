"""A home's status as the JSON documents that it publishes."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict

from ..model.status import HomeStatus

__all__ = ["documents"]

_STATE = (
    "member",
    "time_s",
    "pv_w",
    "demand_w",
    "flex_w",
    "net_w",
    "imported_wh",
    "exported_wh",
    "pv_wh",
    "heater_fill",
    "ledger_reachable",
    "rounds",
    "unrecorded_slots",
    "order_w",
    "max_power_w",
    "problems",
    "problem_kinds",
)
_PRICES = ("time_s", "currency", "buy_per_kwh", "sell_per_kwh", "local_per_kwh")
_BILL = ("time_s", "currency", "cost")


def documents(status: HomeStatus, topic: Callable[..., str]) -> dict[str, str]:
    """The payload for each topic."""
    payloads = {
        topic(name): _json({key: getattr(status, key) for key in keys})
        for name, keys in (("state", _STATE), ("prices", _PRICES), ("bill", _BILL))
    }
    for device in status.devices:
        payloads[topic("device", device.id)] = _json(asdict(device))
    return payloads


def _json(document: Mapping[str, object]) -> str:
    return json.dumps({key: _tidy(value) for key, value in document.items()})


def _tidy(value: object) -> object:
    if not isinstance(value, float):
        return value
    return round(value, 6) if math.isfinite(value) else None  # JSON has no NaN
