"""The channel's configurations, read from neighbours and checked from the genesis block."""

import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import grpc
from fabric_protos.common import common_pb2 as common
from fabric_protos.common.configtx_pb2 import ConfigEnvelope
from fabric_protos.orderer.ab_pb2 import SeekInfo
from fabric_protos.orderer.ab_pb2_grpc import AtomicBroadcastStub
from fabric_protos.peer.events_pb2_grpc import DeliverStub

from ..audit.chain import AuditError
from ..ledger import NotALedgerError, UnavailableError
from . import CHANNEL
from .audit.blocks import check_link, check_orderers
from .audit.members import UNREADABLE
from .audit.policies import Rules
from .audit.updates import UpdateError, check_update
from .errors import AccessDeniedError, PeerUnreachableError
from .gateway import secure_channel
from .identities import Signer
from .membership import Membership
from .messages import signed_envelope
from .profile import Endpoint
from .wire import decode

__all__ = ["FALSE_BLOCK", "Configuration", "History", "NoBlockError", "Source", "orderers_note"]

_ASK_S = 3
_WALK_S = 30
# What checking a block that a neighbour made up may raise.
FALSE_BLOCK = (*UNREADABLE, LookupError, RecursionError, AuditError, UpdateError, NotALedgerError)


class NoBlockError(UnavailableError):
    """A peer or an orderer answered that it does not have the block, or the channel."""


def orderers_note(block: common.Block) -> common.OrdererBlockMetadata:
    """What the orderers signed beside a block's header, such as its configuration's number."""
    signed = common.Metadata.FromString(block.metadata.metadata[common.SIGNATURES])
    return common.OrdererBlockMetadata.FromString(signed.value)


class Source:
    """A peer or an orderer that is asked for blocks. An orderer answers without a quorum too."""

    def __init__(self, endpoint: Endpoint, signer: Signer, *, orderer: bool = False) -> None:
        self.endpoint = endpoint
        self._signer = signer
        self._link = secure_channel(endpoint.address, endpoint.authority_pem)
        self._stub = AtomicBroadcastStub(self._link) if orderer else DeliverStub(self._link)

    def block(self, number: int | None = None) -> common.Block:
        """One block, by default the newest."""
        for block in self.blocks(number, number, _ASK_S):
            return block
        raise NoBlockError(f"{self.endpoint.address}: sent no block")

    def blocks(
        self, first: int | None, last: int | None, timeout_s: float | None = None
    ) -> Iterator[common.Block]:
        seek = SeekInfo(behavior=SeekInfo.FAIL_IF_NOT_READY, error_response=SeekInfo.BEST_EFFORT)
        for position, number in ((seek.start, first), (seek.stop, last)):
            if number is None:
                position.newest.SetInParent()
            else:
                position.specified.number = number
        request = signed_envelope(self._signer, common.DELIVER_SEEK_INFO, seek.SerializeToString())
        address = self.endpoint.address
        try:
            for answer in self._stub.Deliver(iter([request]), timeout_s):
                if answer.HasField("block"):
                    yield answer.block
                elif answer.status == common.FORBIDDEN:
                    raise AccessDeniedError(f"{address}: this identity may not read blocks")
                elif answer.status == common.NOT_FOUND:
                    raise NoBlockError(f"{address}: does not have the block")
                elif answer.status != common.SUCCESS:
                    raise PeerUnreachableError(f"{address}: delivers no blocks")
        except grpc.RpcError as error:
            raise PeerUnreachableError(f"{address}: {error.details()}") from None

    def close(self) -> None:
        self._link.close()


class Configuration(NamedTuple):
    """A configuration block, and what it says."""

    block: common.Block
    membership: Membership
    rules: Rules

    @property
    def number(self) -> int:
        return int(self.block.header.number)


@dataclass
class History:
    """A channel's configurations so far, oldest first. No one neighbour can add a false one."""

    configurations: list[Configuration]
    _lock: threading.Lock = field(default_factory=threading.Lock)  # homes on one machine share it

    @classmethod
    def beginning(cls, genesis_block: bytes) -> "History":
        membership = Membership.of_block(genesis_block)
        block = common.Block.FromString(genesis_block)
        return cls([Configuration(block, membership, Rules(_proposed(block).config))])

    @property
    def latest(self) -> Configuration:
        return self.configurations[-1]

    def since(self, height: int) -> list[Configuration]:
        """The configuration of a ledger with this many blocks, and all later ones."""
        passed = sum(each.number < height for each in self.configurations)
        return self.configurations[max(passed - 1, 0) :]

    def follow(self, source: Source, newest: common.Block) -> None:
        """Check a source's newest block, and learn the configurations up to it."""
        try:
            numbers, block, deadline_s = [], newest, time.monotonic() + _WALK_S
            while (number := _configured_at(block)) > self.latest.number:
                if time.monotonic() > deadline_s:
                    raise PeerUnreachableError(f"{source.endpoint.address}: is too slow")
                numbers.append(number)
                block = source.block(number - 1)
            with self._lock:
                for number in reversed(numbers):
                    if number > self.latest.number:
                        self._add(source.block(number))
            self.check(newest)
        except FALSE_BLOCK as error:
            raise PeerUnreachableError(
                f"{source.endpoint.address}: has blocks that are not this channel's ({error})"
            ) from None

    def check(self, block: common.Block) -> None:
        """Raise AuditError unless the orderers of its time signed this block."""
        check_link(block, block.header.number, block.header.previous_hash)
        if block.header.number:
            check_orderers(block, self.since(block.header.number)[0].rules)
        elif block.header != self.configurations[0].block.header:
            raise AuditError(0, "it founds another channel")

    def _add(self, block: common.Block) -> None:
        if block.header.number <= self.latest.number:
            raise AuditError(block.header.number, "it is out of order")
        self.check(block)
        proposed = _proposed(block)
        check_update(self.latest.rules, CHANNEL, proposed)
        config = proposed.config
        self.configurations.append(Configuration(block, Membership.of(config), Rules(config)))


def _configured_at(block: common.Block) -> int:
    return int(orderers_note(block).last_config.index) if block.header.number else 0


def _proposed(block: common.Block) -> ConfigEnvelope:
    payload = decode(common.Payload, decode(common.Envelope, block.data.data[0]).payload)
    return decode(ConfigEnvelope, payload.data)
