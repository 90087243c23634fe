"""A second process, which verifies a simulation's ledger while the first one writes it."""

import os
import pickle
import select
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from deltagrid_network.audit.chain import AuditError
from deltagrid_network.embedded.chain import GrowingChain
from deltagrid_network.ledger import LedgerError

from .results.history import History

__all__ = ["Auditor", "serve"]

_SERVE = "import sys; from deltagrid.lab.auditor import serve; serve(sys.argv[1])"


class Auditor:
    """Makes all the checks of `audit verify` on a ledger that is open. Close it before the ledger.

    Its process ends by itself if this one dies.
    """

    def __init__(self, ledger_path: Path) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE, ledger_path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # so that Ctrl-C reaches only the simulation
        )

    def history(self) -> History | None:
        """Say that the ledger is complete, and wait for its verified contents.

        None means that it is not verified. An audit in this process then finds out why.
        """
        answer, _ = self._process.communicate(b".")
        if self._process.returncode:
            return None
        history: History = pickle.loads(answer)
        return history

    def close(self) -> None:
        with self._process:
            self._process.kill()


def serve(ledger_path: str) -> None:
    """Be the auditor's process: follow the ledger, and write its History to standard output."""
    with suppress(AuditError, LedgerError, BrokenPipeError):
        history = History(GrowingChain(Path(ledger_path), _is_complete))
        with open(sys.stdout.fileno(), "wb", closefd=False) as answer:
            pickle.dump(history, answer)
        return
    sys.exit(1)


def _is_complete(wait_s: float) -> bool:
    if not select.select([sys.stdin], [], [], wait_s)[0]:
        return False
    if not os.read(sys.stdin.fileno(), 1):
        sys.exit(1)  # the simulation has died
    return True
