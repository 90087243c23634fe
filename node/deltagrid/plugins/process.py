"""A plugin's process, as its host sees it. A call ends by its deadline, whatever it does."""

import os
import pickle
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

from pydantic import ValidationError

from .worker import Answer, Call, Start

__all__ = ["PluginError", "PluginProcess"]

_MAX_ANSWER_BYTES = 8 * 2**20
_SERVE = "import sys; from deltagrid.plugins.worker import serve; serve(int(sys.argv[1]))"
# One core at most, so that the others stay free for the node and its peer.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class PluginError(Exception):
    """The plugin raised an exception, took too long, or its process died."""


class PluginProcess:
    """The child process in which a plugin runs.

    It starts on the first call, and again after it has been ended. `run` counts the starts.
    """

    def __init__(self) -> None:
        self.run = 0
        self._child: tuple[subprocess.Popen[bytes], socket.socket] | None = None
        self._closed = False

    @property
    def alive(self) -> bool:
        return self._child is not None

    def call(self, request: Start | Call, timeout_s: float) -> Answer:
        deadline_s, received = time.monotonic() + timeout_s, bytearray()
        try:
            link = self._link()
            link.settimeout(timeout_s)
            link.sendall(pickle.dumps(request))
            while not received.endswith(b"\n"):
                link.settimeout(max(deadline_s - time.monotonic(), 0.001))
                received += (part := link.recv(2**16))
                if not part or len(received) > _MAX_ANSWER_BYTES:
                    raise ConnectionError
            return Answer.model_validate_json(received)
        except (OSError, ValidationError) as error:
            self._end()
            hung = isinstance(error, TimeoutError)
            raise PluginError(
                f"it took over {timeout_s:g} s" if hung else "its process failed"
            ) from None

    def close(self) -> None:
        """End the process for good. Any thread may do this; a call in progress then fails."""
        self._closed = True
        self._end()

    def _link(self) -> socket.socket:
        if self._closed:
            raise ConnectionError
        if (child := self._child) is None:
            ours, theirs = socket.socketpair()
            with theirs:
                process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _SERVE, str(theirs.fileno())],
                    env=os.environ | _ONE_THREAD,
                    stdin=subprocess.DEVNULL,
                    stdout=sys.__stderr__,  # what it prints must not spoil a command's JSON
                    pass_fds=[theirs.fileno()],
                    start_new_session=True,
                )
            child = self._child = process, ours
            self.run += 1
        return child[1]

    def _end(self) -> None:
        child, self._child = self._child, None
        if child:
            process, link = child
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            link.close()
