"""How `node check` and `node setup` see a wallbox that is connected to the running node.

The socket has a name but no file. It takes no requests, and tells only the node's user and root.
"""

import hashlib
import os
import socket
import struct
from contextlib import suppress
from typing import Annotated

from pydantic import BaseModel, Field, ValidationError

from ...model.measurement import Measurement
from .settings import OcppSettings

__all__ = ["Report", "ask_running_node", "is_trusted", "relay_address"]

_ANSWER_S = 5
_MOST_BYTES = 8192
_PEER = struct.Struct("iII")  # process, user and group


class Report(BaseModel):
    """The wallbox's values, or the reason why there are none."""

    power_w: float | None = None
    forward_wh: float | None = None
    state_of_charge: float | None = None
    ready: bool | None = None
    awaits_counter: bool = False
    problem: Annotated[str, Field(pattern=r"^\P{Cc}*$")] | None = None

    @property
    def measurement(self) -> Measurement:
        return Measurement(**self.model_dump(exclude={"awaits_counter", "problem"}))


def relay_address(settings: OcppSettings) -> str:
    socket_name = f"{settings.listen.port} {settings.connector} {settings.charger_id}"
    return f"\0deltagrid-ocpp-{hashlib.sha256(socket_name.encode()).hexdigest()}"


def is_trusted(caller: socket.socket) -> bool:
    peer = caller.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _PEER.size)
    return _PEER.unpack(peer)[1] in (0, os.geteuid())


def ask_running_node(settings: OcppSettings) -> Report | None:
    """The report of the node that serves this wallbox, or None if no node does."""
    with suppress(OSError, ValidationError), socket.socket(socket.AF_UNIX) as link:
        link.settimeout(_ANSWER_S)
        link.connect(relay_address(settings))
        with link.makefile("rb") as answer:
            return Report.model_validate_json(answer.read(_MOST_BYTES))
    return None
