"""Bringing one home's running programs into the channel, at founding or at any time after."""

import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import cycle
from pathlib import Path

from ..ledger import UnavailableError
from . import CHANNEL
from .admin import Admin
from .block_files import BlockFiles
from .errors import AccessDeniedError, EndorseError
from .gateway import Gateway
from .history import History
from .home import FabricHome, write_public
from .ledger import height_of
from .membership import Membership
from .orderer_guard import lists_orderer
from .orderer_joining import FOUNDED, OrdererJoining
from .orderers import orderer_height
from .organisations import Organisation
from .profile import Endpoint
from .survey import Survey, Surveyor, not_admitted

__all__ = ["Joining", "RestartPeerError", "config_block"]

_ASK_S = 3
_STALLED_S = 5


class RestartPeerError(UnavailableError):
    """The peer can go on only by routes to the present orderers, which it reads when it starts."""

    def __init__(self, *, is_new: bool) -> None:
        self.is_new = is_new  # or else the peer may have read the routes, and only be slow
        super().__init__(
            "the orderers that the peer knows are gone. Its settings now lead to the present ones, "
            f"so restart the peer{'' if is_new else ' unless you just did'}"
        )


def config_block(gateway: Gateway, timeout_s: float = _ASK_S) -> bytes:
    """The latest configuration block of one peer."""
    return gateway.evaluate("cscc", [b"GetConfigBlock", CHANNEL.encode()], timeout_s)


class Joining:
    """The steps that bring one home into the channel.

    Each step returns whether it changed anything, and raises LedgerError while it is too early.
    """

    def __init__(
        self,
        home: FabricHome,
        genesis_block: Path,
        first_version: str,
        neighbours: Sequence[Organisation] = (),
        history: History | None = None,
    ) -> None:
        self.home = home
        self._genesis_block = genesis_block
        self._first_version = first_version
        self._history = history or History.beginning(genesis_block.read_bytes())
        if not home.profile_path.exists():
            known = (*self.membership.organisations, *neighbours, home.organisation)
            home.write_profile(list({o.msp_id: o for o in known}.values()))
        self._surveyor = Surveyor(home, "client", self._history, neighbours)
        address = str(home.local(home.placement.peer_port))
        self._own = Gateway(
            Endpoint(home.msp_id, address, home.authority_pem), home.signer("client")
        )
        self._goal_height = 0
        self._progress = 0, 0.0  # the peer's height, and since when
        self._stall: RestartPeerError | None = None

    @property
    def membership(self) -> Membership:
        """The latest configuration that any step has found."""
        return self._history.latest.membership

    def steps(self) -> list[Callable[[], bool]]:
        return [
            self.join_peer,
            self.join_orderer,
            self._install,
            self._catch_up,
            self._check_orderer,
            self._approve,
            self._commit,
        ]

    def close(self) -> None:
        self._own.close()

    def join_peer(self) -> bool:
        return self._admin.join_peer(self._genesis_block)

    def join_orderer(self) -> bool:
        return "orderer" in self.home.roles and OrdererJoining(self.home, self._surveyor).join()

    def rebuild_orderer(self, without: Collection[str] = ()) -> bool:
        return OrdererJoining(self.home, self._surveyor).rebuild(without)

    def survey(self) -> Survey:
        return self._surveyor.survey()

    @property
    def _admin(self) -> Admin:
        return Admin(self.home, self.membership.organisations)

    def _install(self) -> bool:
        return self._admin.install()

    def _catch_up(self) -> bool:
        self._goal_height = self._goal_height or self._goal()
        try:
            height = height_of(self._own, _ASK_S)
        except (AccessDeniedError, EndorseError):
            # A newcomer's peer tells its own home nothing before the block that admits it.
            if (height := self._stored_height()) >= self._goal_height:
                raise
        if height < self._goal_height:
            self._note(height)
            raise UnavailableError(f"the peer has {height} of {self._goal_height} blocks")
        self.home.route_orderers({})  # an address may one day be another orderer's
        return self.home.write_profile(self.membership.organisations)

    def _goal(self) -> int:
        survey, name = self._surveyor.glance(), self.home.msp_id
        if survey.height <= 1 and (self.home.folder / FOUNDED).exists():
            survey = self._surveyor.survey()
            if survey.height <= 1:
                survey.check_witnesses(every=True)
        if survey.is_denied or not survey.membership.find(name):
            raise UnavailableError(not_admitted(name, survey))
        is_alone = len(survey.membership.homes) > 1 and {*survey.peers, *survey.unjoined} <= {name}
        if not survey.height or (survey.height == 1 and is_alone):
            raise UnavailableError(not_admitted(name, survey))
        return survey.height

    def _stored_height(self) -> int:
        with suppress(OSError):
            folder = self.home.data / "peer/ledgersData/chains/chains" / CHANNEL
            if (newest := BlockFiles(folder).newest()) is not None:
                return int(newest.header.number) + 1
        return 1

    def _note(self, height: int) -> None:
        """Look for a way on when the peer is first seen behind, and whenever it stands still."""
        before, since_s = self._progress
        if not before or (height == before and time.monotonic() > since_s + _STALLED_S):
            self._stall = self._route(height)
            self._progress = height, time.monotonic()
            if self._stall and self._stall.is_new:
                self._stall = RestartPeerError(is_new=False)
                raise RestartPeerError(is_new=True)
        elif height != before:
            self._stall, self._progress = None, (height, time.monotonic())
        if self._stall:
            raise self._stall

    def _route(self, height: int) -> RestartPeerError | None:
        """Route the peer to present orderers, if those of a time that it must pass are gone."""
        survey = self._surveyor.survey()
        present = [o for o in self.membership.orderers if o.msp_id in survey.holders]
        if not present and lists_orderer(self.membership, self.home.msp_id):
            own = self._own_orderer()
            present = [own] if (orderer_height(own, self.home.signer("client")) or 0) > 1 else []
        reached = _places(present)
        times = [_places(c.membership.orderers) for c in self._history.since(height)[:-1]]
        if not present or all(places & reached for places in times):
            return None
        past = sorted({address for places in times for address, _ in places - reached})
        is_new = self.home.route_orderers(dict(zip(past, cycle(present), strict=False)))
        return RestartPeerError(is_new=is_new)

    def _own_orderer(self) -> Organisation:
        own = self.home.organisation
        assert own.orderer
        address = str(self.home.local(self.home.placement.orderer_port))
        return replace(own, orderer=replace(own.orderer, address=address))

    def _check_orderer(self) -> bool:
        """Check that the home's orderer has caught up and serves, by asking it for a block."""
        if "orderer" in self.home.roles and lists_orderer(self.membership, self.home.msp_id):
            height = orderer_height(self._own_orderer(), self.home.signer("client"))
            if (height or 0) < self._goal_height:
                problem = f"has {height} of {self._goal_height} blocks"
                raise UnavailableError(
                    f"the orderer {problem if height else 'is not part of a quorum'}; if this "
                    "lasts while the others run, restart the other orderers one at a time"
                )
        return False

    def _approve(self) -> bool:
        sequence, version = self._admin.definition()
        changed = self._admin.approve(sequence or 1, version or self._first_version)
        write_public(self.home.folder / FOUNDED, "")
        return changed

    def _commit(self) -> bool:
        return self._admin.commit(1, self._first_version)


def _places(organisations: Sequence[Organisation]) -> set[tuple[str, str]]:
    """The orderers' addresses, each with the authority that a peer expects there."""
    return {(o.orderer.address, o.authority) for o in organisations if o.orderer}
