"""How `node check` asks a running node for its problems, and for the devices that answer it.

The socket has a name but no file. So it works with no web pages and on a full disk, and a node that
is killed leaves nothing behind. Only the node's own user and root are answered.
"""

import hashlib
import json
import logging
import os
import socket
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..model.problems import Problem

__all__ = ["ProblemSocket", "ask_online_devices", "ask_running_node"]

_log = logging.getLogger(__name__)

_LISTEN_S, _ANSWER_S = 0.2, 5
_PEER = struct.Struct("iII")  # process, user and group


class ProblemSocket:
    """The running node's end."""

    def __init__(
        self,
        data: Path,
        problems: Callable[[], Sequence[Problem]],
        online: Callable[[], Sequence[str]] = tuple,
    ) -> None:
        self._problems, self._online = problems, online
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.settimeout(_LISTEN_S)
        self.close = self._socket.close
        self.is_listening = False
        try:
            self._socket.bind(_address(data))
            self._socket.listen()
            self.is_listening = True
        except OSError as error:
            _log.warning("`node check` will not be able to ask this node: %s", error)

    def answer(self) -> None:
        """Wait a moment for a caller, and answer it."""
        with suppress(OSError), self._socket.accept()[0] as caller:
            if _user(caller) in (0, os.geteuid()):
                caller.settimeout(_ANSWER_S)
                answer = {"problems": self._problems(), "online": self._online()}
                caller.sendall(json.dumps(answer).encode())


def ask_running_node(data: Path) -> list[Problem] | None:
    """The problems of the node that runs on this data folder, or None if none answers."""
    problems = _ask(data, "problems")
    return None if problems is None else [Problem(kind, text) for kind, text in problems]


def ask_online_devices(data: Path) -> list[str]:
    """The ids of the devices that answer that node."""
    return _ask(data, "online") or []


def _ask(data: Path, key: str) -> list[Any] | None:
    with suppress(OSError, ValueError, TypeError), socket.socket(socket.AF_UNIX) as link:
        link.settimeout(_ANSWER_S)
        link.connect(_address(data))
        if _user(link) in (0, os.geteuid(), data.stat().st_uid):
            with link.makefile("rb") as answer:
                return list(json.load(answer)[key])
    return None


def _address(data: Path) -> str:
    return f"\0deltagrid-{hashlib.sha256(bytes(data.resolve())).hexdigest()}"


def _user(link: socket.socket) -> int:
    return int(_PEER.unpack(link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _PEER.size))[1])
