"""What a home's administrator does to its own peer and orderer. Each step is safe to repeat."""

import json
import os
import subprocess
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from deltagrid_chaincode.rules import majority

from ..addresses import LOOPBACK
from ..ledger import LedgerError, NotALedgerError
from . import CHAINCODE, CHANNEL
from .channel import consenter_id
from .errors import FabricError
from .home import FabricHome
from .organisations import Organisation
from .package import package, package_id
from .profile import Profile
from .programs import find_program

__all__ = ["Admin", "patiently"]

_Answer = TypeVar("_Answer")

_COMMAND_TIMEOUT_S = 120
_AT_ONCE = 4


def patiently(step: Callable[[], _Answer], timeout_s: float = 120) -> _Answer:
    """Repeat a step while programs start, orderers elect a leader and peers find each other."""
    deadline_s = time.monotonic() + timeout_s
    while True:
        try:
            return step()
        except LedgerError as error:
            if isinstance(error, NotALedgerError) or time.monotonic() > deadline_s:
                raise
            time.sleep(0.3)


def _run(program: str, *arguments: object, environment: dict[str, str] | None = None) -> str:
    command = [str(part) for part in (find_program(program), *arguments)]
    try:
        ran = subprocess.run(
            command,
            env=environment or {},
            capture_output=True,
            text=True,
            timeout=_COMMAND_TIMEOUT_S,
        )
    except subprocess.TimeoutExpired:
        raise FabricError(f"{program} {' '.join(command[1:4])} did not finish") from None
    if ran.returncode:
        lines = (ran.stderr or ran.stdout).strip().splitlines() or ["no message"]
        cause = next((line for line in lines if line.startswith("Error")), lines[-1])
        raise FabricError(f"{program} {' '.join(command[1:4])}: {cause}")
    return ran.stdout


class Admin:
    """Runs Fabric's commands for one home. A step returns whether it changed anything."""

    def __init__(self, home: FabricHome, organisations: Sequence[Organisation]) -> None:
        self._home = home
        self._organisations = organisations

    def orderer_has_joined(self) -> bool:
        return CHANNEL in self.osnadmin("list")

    def join_orderer(self, block: Path) -> bool:
        """Join the orderer to the channel; False if it had already joined.

        `block` is the genesis block, or the latest configuration block.
        """
        if self.orderer_has_joined():
            return False
        answer = self.osnadmin("join", "--channelID", CHANNEL, "--config-block", block)
        if "error" in json.loads(answer):
            raise FabricError(f"the orderer did not join: {json.loads(answer)['error']}")
        return True

    def join_peer(self, genesis_block: Path) -> bool:
        if CHANNEL in self._peer("channel", "list").split():
            return False
        self._peer("channel", "join", "--blockpath", genesis_block)
        return True

    def install(self, service: str = CHAINCODE) -> bool:
        if package_id(service) in self._peer("lifecycle", "chaincode", "queryinstalled"):
            return False
        with TemporaryDirectory() as scratch:
            (path := Path(scratch, "package.tar.gz")).write_bytes(package(service))
            self._peer("lifecycle", "chaincode", "install", path)
        return True

    def definition(self, service: str = CHAINCODE) -> tuple[int, str]:
        """The contract's committed sequence number and version; (0, "") before the first."""
        committed = self._lifecycle("querycommitted").get("chaincode_definitions", [])
        named = ((d["sequence"], d["version"]) for d in committed if d["name"] == service)
        return next(named, (0, ""))

    def has_approved(self, sequence: int, version: str, service: str = CHAINCODE) -> bool:
        """Whether this home has approved a definition.

        Fabric is asked to compare hashes, because the approval itself is private data, which is
        lost for good with a peer's disk.
        """
        if self.definition(service)[0] == sequence:
            approvals = self._lifecycle("querycommitted", "--name", service)["approvals"]
            return bool(approvals.get(self._home.msp_id))
        approvers = self.approvers(sequence, version, service)
        return any(o.msp_id == self._home.msp_id for o in approvers)

    def approvers(
        self, sequence: int, version: str, service: str = CHAINCODE
    ) -> list[Organisation]:
        """The homes that have approved a definition that is not yet committed."""
        naming = "--name", service, "--sequence", sequence, "--version", version
        approvals = self._lifecycle("checkcommitreadiness", *naming)["approvals"]
        return [o for o in self._organisations if o.is_home and approvals.get(o.msp_id)]

    def approve(self, sequence: int, version: str, service: str = CHAINCODE) -> bool:
        if self.has_approved(sequence, version, service):
            return False
        which = "--package-id", package_id(service)
        self._order("approveformyorg", service, sequence, version, which)
        return True

    def commit(self, sequence: int, version: str, service: str = CHAINCODE) -> bool:
        """Commit a definition that a majority has approved; False if it was already committed."""
        if self.definition(service)[0] >= sequence:
            return False
        approvers = self.approvers(sequence, version, service)
        needed = majority(sum(1 for o in self._organisations if o.is_home))
        if len(approvers) < needed:
            raise FabricError(
                f"{len(approvers)} homes have approved the contract, of {needed} needed"
            )
        endorsers = self._endorsers(approvers, sequence, version, service)
        if len(endorsers) < needed:
            raise FabricError(
                f"the peers of {len(endorsers)} homes that approved the contract answer, of "
                f"{needed} needed"
            )
        with TemporaryDirectory() as scratch:
            errors = []
            # One endorser that fails spoils the transaction, so try without each in turn.
            for spared in [None, *endorsers] if len(endorsers) > needed else [None]:
                peers = [part for o in endorsers if o is not spared for part in _at(o, scratch)]
                try:
                    self._order("commit", service, sequence, version, peers)
                except FabricError as error:
                    if self.definition(service)[0] >= sequence:  # a neighbour was quicker
                        return False
                    errors.append(error)
                else:
                    return True
        raise errors[0]

    def osnadmin(self, *arguments: object) -> str:
        folder = self._home.folder
        return _run(
            "osnadmin",
            *("channel", *arguments, "--no-status"),
            *("--orderer-address", f"{LOOPBACK}:{self._home.placement.orderer_admin_port}"),
            *("--ca-file", folder / "ca.pem"),
            *("--client-cert", folder / "admin/tls.pem", "--client-key", folder / "admin/tls.key"),
        )

    def _endorsers(
        self, approvers: Sequence[Organisation], sequence: int, version: str, service: str
    ) -> list[Organisation]:
        """The approvers whose peers answer and have their own approval, each where it answered.

        The profile comes first, since it keeps an address that a home has withdrawn.
        """
        known: dict[str, str] = {}
        with suppress(NotALedgerError):
            known = {p.msp_id: p.address for p in Profile.read(self._home.profile_path).peers}
        naming = "--name", service, "--sequence", sequence, "--version", version

        def answering(o: Organisation) -> Organisation | None:
            for address in filter(None, dict.fromkeys([known.get(o.msp_id), o.peer])):
                with suppress(FabricError, ValueError, KeyError), TemporaryDirectory() as scratch:
                    at = _at(found := replace(o, peer=address), scratch)
                    if self._lifecycle("checkcommitreadiness", *naming, *at)["approvals"][o.msp_id]:
                        return found
            return None

        with ThreadPoolExecutor(_AT_ONCE) as pool:
            return list(filter(None, pool.map(answering, approvers)))

    def _order(
        self, verb: str, service: str, sequence: int, version: str, more: Sequence[object]
    ) -> None:
        naming = "--name", service, "--sequence", sequence, "--version", version
        command, errors = ("lifecycle", "chaincode", verb, "-C", CHANNEL, *naming), []
        with TemporaryDirectory() as scratch:
            # SmartBFT's first leader has the lowest id; any other orderer forwards only after 2 s.
            for o in sorted(self._organisations, key=lambda o: consenter_id(o.msp_id)):
                if o.orderer:
                    via = "--orderer", o.orderer.address, "--tls", "--cafile", _saved(o, scratch)
                    try:
                        self._peer(*command, *via, *more)
                    except FabricError as error:
                        errors.append(error)
                    else:
                        return
        raise errors[0]

    def _lifecycle(self, verb: str, *arguments: object) -> Any:
        answer = self._peer("lifecycle", "chaincode", verb, "-C", CHANNEL, "-O", "json", *arguments)
        return json.loads(answer)

    def _peer(self, *arguments: object) -> str:
        home = self._home
        environment = {
            "PATH": os.environ.get("PATH", ""),
            "FABRIC_CFG_PATH": str(home.folder / "peer"),
            "FABRIC_LOGGING_SPEC": "error",
            "CORE_PEER_MSPCONFIGPATH": str(home.folder / "admin/msp"),
            "CORE_PEER_ADDRESS": str(home.local(home.placement.peer_port)),
        }
        return _run("peer", *arguments, environment=environment)


def _at(organisation: Organisation, folder: str) -> list[object]:
    """The arguments that make `peer` call an organisation's peer."""
    return [
        "--peerAddresses",
        organisation.peer,
        "--tlsRootCertFiles",
        _saved(organisation, folder),
    ]


def _saved(organisation: Organisation, folder: str) -> Path:
    path = Path(folder, f"{organisation.msp_id}.pem")
    path.write_text(organisation.authority)
    return path
