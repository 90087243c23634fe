"""A whole network whose homes share this machine."""

import os
import re
import socket
import subprocess
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from ..addresses import LOOPBACK
from ..ledger import UnavailableError
from .admin import Admin, patiently
from .errors import FabricError
from .history import History
from .home import FabricHome
from .joining import Joining, RestartPeerError
from .orderer_data import OrdererData
from .orderer_guard import OrdererGuard, accepts, lists_orderer
from .processes import Process, stop_all
from .programs import VERSION, find_program
from .tuning import runtime_environment

__all__ = ["LocalNetwork", "daemon", "version_warning"]

_AT_ONCE = 4
_DAEMONS = ("peer", "orderer")
_PLAIN_LOG = "%{time:2006-01-02 15:04:05.000 MST} %{level:.4s} [%{module}] %{message}"


def daemon(home: FabricHome, role: str) -> tuple[list[object], dict[str, str]]:
    """The command and environment that run a home's `peer` or `orderer`."""
    return _command(role), _environment(home, role)


def _command(role: str) -> list[object]:
    return [find_program(role), *(["node", "start"] if role == "peer" else [])]


def _environment(home: FabricHome, role: str) -> dict[str, str]:
    return {
        "PATH": os.environ.get("PATH", os.defpath),
        "FABRIC_CFG_PATH": str(home.folder / role),
        "FABRIC_LOGGING_SPEC": os.environ.get("FABRIC_LOGGING_SPEC", "warning"),
        "FABRIC_LOGGING_FORMAT": _PLAIN_LOG,
    } | runtime_environment(role)


def version_warning(role: str) -> str | None:
    """A warning if a program is not of the tested version, or else None.

    It is no error, because programs that were not built for a release call themselves `latest`.
    """
    program = find_program(role)
    said = subprocess.run([program, "version"], capture_output=True, text=True).stdout
    found = re.search(r"Version: v?(\S+)", said)
    version = found[1] if found else "unknown"
    return None if version == VERSION else f"{program} has version {version}; {VERSION} is tested"


class LocalNetwork:
    """Starts and stops the programs of all homes on this machine.

    `chaincode_command` gives the command that serves a home's contract.
    """

    def __init__(
        self,
        homes: Sequence[FabricHome],
        genesis_block: Path,
        chaincode_command: Callable[[FabricHome], Sequence[object]],
    ) -> None:
        self.homes = homes
        self._genesis_block = genesis_block
        self._chaincode_command = chaincode_command
        self._held: list[FabricHome] = []  # whose orderers `up` has yet to start

    def processes(self, home: FabricHome) -> dict[str, Process]:
        run = home.data / "run"
        daemons = {
            role: Process(run / role, partial(_command, role), _environment(home, role))
            for role in home.roles
            if role in _DAEMONS
        }
        contract = Process(run / "chaincode", self._chaincode_command(home), dict(os.environ))
        return daemons | {"chaincode": contract}

    def up(self, first_version: str, *, rebuild: bool = False) -> bool:
        """Start what is not running, and join the channel. False if there was nothing to do.

        An orderer that could start a second history is refused. With `rebuild`, the orderers are
        made anew from the peers' blocks if none of them has all.
        """
        stopped, self._held = [], []
        for home in self.homes:
            home.check_unexpired()
            for role, process in self.processes(home).items():
                if not process.pid:
                    _check_ports(home, role)
                    stopped.append((home, role, process))
        for program in (*_DAEMONS, "osnadmin"):
            find_program(program)
        has_blocks = any(OrdererData(home).height for home, role, _ in stopped if role == "orderer")
        for home, role, process in stopped:
            if role == "orderer" and has_blocks:  # the peers must first say how far the ledger is
                self._held.append(home)
            else:
                process.start()
        changed = bool(stopped)
        with ExitStack() as stack, ThreadPoolExecutor(_AT_ONCE) as pool:
            known = [home.organisation for home in self.homes]
            history = History.beginning(self._genesis_block.read_bytes())
            joinings = [
                Joining(home, self._genesis_block, first_version, known, history)
                for home in self.homes
            ]
            for joining in joinings:
                stack.callback(joining.close)
            peers, *stages, commits = zip(*(joining.steps() for joining in joinings), strict=True)
            changed |= any(list(pool.map(self._attempt, self.homes, peers)))
            changed |= rebuild and self._rebuild(joinings)
            for home in sorted(self._held, key=lambda home: -OrdererData(home).height):
                self.start_orderer(home)
                self._held.remove(home)
            for steps in (*stages, commits[:1]):
                changed |= any(list(pool.map(self._attempt, self.homes, steps)))
        return changed

    def start_orderer(self, home: FabricHome) -> None:
        """Start a stopped orderer and wait until it listens, unless it must be refused."""
        guard = OrdererGuard(home, [each.organisation for each in self.homes])
        patiently(partial(guard.check, alone=True))
        (process := self.processes(home)["orderer"]).start()

        def listening() -> None:
            if process.pid and not accepts(home.local(home.placement.orderer_port)):
                raise UnavailableError(f"{home.msp_id}'s orderer does not listen")

        patiently(listening)

    def down(self, homes: Sequence[FabricHome] | None = None) -> bool:
        """Stop the programs of these homes, or of all. False if nothing was running."""
        running = [p for h in homes or self.homes for p in self.processes(h).values() if p.pid]
        stop_all(running)
        return bool(running)

    def restart_contracts(self) -> None:
        services = [self.processes(home)["chaincode"] for home in self.homes]
        stop_all(services)
        for service in services:
            service.start()

    def _rebuild(self, joinings: Sequence[Joining]) -> bool:
        def height() -> int:
            (survey := joinings[0].survey()).check_witnesses(every=True)
            return survey.height

        goal_height, membership = patiently(height), joinings[0].membership
        listed = [j for j in joinings if lists_orderer(membership, j.home.msp_id)]
        homes = [joining.home for joining in listed if "orderer" in joining.home.roles]
        if not homes or any(OrdererData(home).height >= goal_height for home in homes):
            return False
        stop_all(self.processes(home)["orderer"] for home in homes)
        self._held = [home for home in self._held if home not in homes]
        for home in homes:
            OrdererData(home).set_aside()
            self.processes(home)["orderer"].start()
            self._attempt(home, Admin(home, ()).orderer_has_joined)
        return self._attempt(homes[0], next(j for j in listed if j.home in homes).rebuild_orderer)

    def _attempt(self, home: FabricHome, step: Callable[[], bool]) -> bool:
        restarted = False

        def once() -> str | bool:
            nonlocal restarted
            processes = self.processes(home)
            for role, process in processes.items():
                if not process.pid and not (role == "orderer" and home in self._held):
                    words = process.last_words()
                    if "tocommit" in words:  # Raft's word for a log that is shorter than it was
                        words += f" Empty {OrdererData(home).folder}, and try again."
                    return f"{home.msp_id}'s {role} stopped: {words} (see {process.log_path})"
            try:
                return step()
            except RestartPeerError as error:
                if error.is_new or not restarted:
                    stop_all([processes["peer"]])
                    processes["peer"].start()
                    restarted = True
                raise

        if isinstance(outcome := patiently(once), str):
            raise FabricError(outcome)
        return outcome


def _check_ports(home: FabricHome, role: str) -> None:
    placement = home.placement
    listeners = {
        "peer": [(placement.listen_host, placement.peer_port)],
        "chaincode": [(LOOPBACK, placement.chaincode_port)],
        "orderer": [
            (placement.listen_host, placement.orderer_port),
            (LOOPBACK, placement.orderer_admin_port),
        ],
    }
    for host, port in listeners[role]:
        try:
            socket.create_server((host, port)).close()
        except OSError as error:
            cause = os.strerror(error.errno or 0)
            raise FabricError(
                f"{home.msp_id}'s {role} cannot listen on {host}:{port}: {cause}"
            ) from None
