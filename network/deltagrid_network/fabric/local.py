"""A whole network whose homes share this machine."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .admin import Admin, patiently
from .errors import FabricError
from .home import FabricHome
from .organisations import Organisation
from .processes import Process, stop_all
from .programs import find_program

__all__ = ["LocalNetwork", "daemon"]

_AT_ONCE = 4
_DAEMONS = ("peer", "orderer")


def daemon(home: FabricHome, role: str) -> tuple[list[object], dict[str, str]]:
    """The command and environment that run a home's `peer` or `orderer`."""
    environment = {
        "PATH": os.environ.get("PATH", os.defpath),
        "FABRIC_CFG_PATH": str(home.folder / role),
        "FABRIC_LOGGING_SPEC": os.environ.get("FABRIC_LOGGING_SPEC", "warning"),
    }
    return [find_program(role), *(["node", "start"] if role == "peer" else [])], environment


class LocalNetwork:
    """`chaincode_command` gives the command that serves a home's contract."""

    def __init__(
        self,
        homes: Sequence[FabricHome],
        genesis_block: Path,
        chaincode_command: Callable[[FabricHome], Sequence[object]],
    ) -> None:
        self.homes = homes
        self._genesis_block = genesis_block
        self._chaincode_command = chaincode_command

    def processes(self, home: FabricHome) -> dict[str, Process]:
        programs = {role: daemon(home, role) for role in home.roles if role in _DAEMONS}
        programs["chaincode"] = list(self._chaincode_command(home)), dict(os.environ)
        return {role: Process(home.data / "run" / role, *how) for role, how in programs.items()}

    def up(self, organisations: Sequence[Organisation], contract_version: str) -> None:
        """Start what is not running, and do what has not been done."""
        for home in self.homes:
            for process in self.processes(home).values():
                process.start()
        admins = {home: Admin(home, organisations) for home in self.homes}
        orderers = {home: admin for home, admin in admins.items() if "orderer" in home.roles}
        self._each(orderers, lambda admin: admin.join_orderer(self._genesis_block))
        self._each(admins, lambda admin: admin.join_peer(self._genesis_block))
        self._each(admins, lambda admin: admin.install())
        first = next(iter(admins.values()))
        sequence, version = max(first.definition(), (1, ""))
        version = version or contract_version
        self._each(admins, lambda admin: admin.approve(sequence, version))
        patiently(lambda: first.commit(sequence, version))

    def down(self) -> None:
        stop_all(process for home in self.homes for process in self.processes(home).values())

    def _each(self, admins: dict[FabricHome, Admin], step: Callable[[Admin], object]) -> None:
        def attempt(home: FabricHome) -> None:
            def once() -> str | None:
                for role, process in self.processes(home).items():
                    if not process.pid:
                        return f"{home.msp_id}'s {role} stopped: {process.last_words()}"
                step(admins[home])
                return None

            if death := patiently(once):
                raise FabricError(death)

        with ThreadPoolExecutor(_AT_ONCE) as pool:
            list(pool.map(attempt, admins))
