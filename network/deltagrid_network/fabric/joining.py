"""Bringing one home's running programs into the channel, at founding or at any time after."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import grpc
from fabric_protos.common.common_pb2 import DELIVER_SEEK_INFO
from fabric_protos.orderer.ab_pb2 import SeekInfo
from fabric_protos.orderer.ab_pb2_grpc import AtomicBroadcastStub

from ..ledger import LedgerError, NotALedgerError, UnavailableError
from . import CHANNEL
from .admin import Admin
from .errors import FabricError
from .gateway import Gateway, secure_channel
from .home import FabricHome
from .ledger import height_of
from .membership import Membership
from .messages import signed_envelope
from .organisations import Organisation
from .peers import Peers
from .profile import Profile

__all__ = ["Joining", "config_block"]

_ASK_S = 3
_NEIGHBOURS_ASKED = 2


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
    ) -> None:
        self.home = home
        self._genesis_block = genesis_block
        self._first_version = first_version
        self._membership = Membership.of_block(genesis_block.read_bytes())
        if not home.profile_path.exists():
            known = (*self._membership.organisations, *neighbours, home.organisation)
            home.write_profile(list({o.msp_id: o for o in known}.values()))
        profile = Profile.read(home.profile_path)
        self._neighbours = [peer.msp_id for peer in profile.peers if peer.msp_id != home.msp_id]
        self._peers = Peers(profile)
        self._goal_height: int | None = None

    def steps(self) -> list[Callable[[], bool]]:
        return [
            self._join_peer,
            self._join_orderer,
            self._install,
            self._catch_up,
            self._check_orderer,
            self._approve,
            self._commit,
        ]

    def close(self) -> None:
        self._peers.close()

    @property
    def _admin(self) -> Admin:
        return Admin(self.home, self._membership.organisations)

    @property
    def _own(self) -> Gateway:
        return self._peers.gateway(self.home.msp_id)

    def _join_peer(self) -> bool:
        return self._admin.join_peer(self._genesis_block)

    def _join_orderer(self) -> bool:
        try:
            if "orderer" not in self.home.roles or self._admin.orderer_has_joined():
                return False
        except FabricError as error:
            raise FabricError(f"the orderer does not answer ({error}){self._advice}") from None
        orderers = [o.msp_id for o in self._membership.orderers]
        if self.home.msp_id in orderers and self._neighbours_height() <= 1:
            return self._admin.join_orderer(self._genesis_block)
        if orderers == [self.home.msp_id]:
            raise NotALedgerError(
                f"{self.home.data / 'orderer'}: the only orderer has lost its blocks, and would "
                "start a second history; restore the folder from a backup"
            )
        # From its own peer, which has checked every block since the first.
        self._catch_up()
        with TemporaryDirectory() as scratch:
            (path := Path(scratch, "config.block")).write_bytes(config_block(self._own))
            return self._admin.join_orderer(path)

    def _install(self) -> bool:
        return self._admin.install()

    def _catch_up(self) -> bool:
        self._goal_height = self._goal_height or self._neighbours_height()
        if (height := height_of(self._own, _ASK_S)) < self._goal_height:
            raise UnavailableError(f"the peer has {height} of {self._goal_height} blocks")
        self._membership = Membership.of_block(config_block(self._own))
        return self.home.write_profile(self._membership.organisations)

    def _check_orderer(self) -> bool:
        """Check that the home's orderer is part of a quorum, by asking it for a block.

        An orderer delivers blocks only while it is a consenter that knows a leader.
        """
        if "orderer" not in self.home.roles:
            return False
        seek = SeekInfo()
        seek.start.newest.SetInParent()
        seek.stop.newest.SetInParent()
        signer = self.home.signer("client")
        request = signed_envelope(signer, DELIVER_SEEK_INFO, seek.SerializeToString())
        address = str(self.home.local(self.home.placement.orderer_port))
        with secure_channel(address, self.home.authority_pem) as link, suppress(grpc.RpcError):
            answers = list(AtomicBroadcastStub(link).Deliver(iter([request]), _ASK_S))
            if any(answer.HasField("block") for answer in answers):
                return False
        raise UnavailableError(f"the orderer is not part of a quorum{self._advice}")

    @property
    def _advice(self) -> str:
        # A Raft leader remembers how much each follower has, and one that has less panics.
        if self._membership.terms.consensus != "raft":
            return ""
        return "; if it has lost its data, restart the other orderers in turn, and then it"

    def _approve(self) -> bool:
        sequence, version = self._admin.definition()
        return self._admin.approve(sequence or 1, version or self._first_version)

    def _commit(self) -> bool:
        return self._admin.commit(1, self._first_version)

    def _neighbours_height(self) -> int:
        heights: list[int] = []
        for msp_id in self._neighbours:
            if len(heights) < _NEIGHBOURS_ASKED:
                with suppress(LedgerError):
                    heights.append(height_of(self._peers.gateway(msp_id), _ASK_S))
        return max(heights, default=0)
