"""Whether a transaction could commit now, found out without writing to the ledger."""

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import combinations
from typing import TypeVar

from fabric_protos.common.common_pb2 import BlockHeader

from deltagrid_chaincode.state import COMMUNITY_KEY
from deltagrid_network.fabric import CHAINCODE
from deltagrid_network.fabric.channel import endorsement_rule
from deltagrid_network.fabric.errors import EndorseError, NotOrderingError
from deltagrid_network.fabric.identities import Signer
from deltagrid_network.fabric.membership import Membership
from deltagrid_network.fabric.orderers import orderer_header
from deltagrid_network.fabric.organisations import Organisation
from deltagrid_network.fabric.peers import Peers
from deltagrid_network.ledger import LedgerError

__all__ = ["ASK_S", "Liveness", "in_parallel"]

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")

ASK_S = 5

_RELAYED_S = 2 * ASK_S + 1  # a gateway itself waits 5 s for each silent program
_SETTLING_S = 15  # peers that have just started need a round of gossip to see each other
_AT_ONCE = 32
_RESTART = "if it stays so, restart it"
# Rounds do not change this record, so endorsers that are a block apart still agree on it.
_QUERY = b"record", COMMUNITY_KEY.encode()


def in_parallel(ask: Callable[[_Item], _Answer], items: Iterable[_Item]) -> list[_Answer]:
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        return list(pool.map(ask, items))


@dataclass
class _Reach:
    """What one peer's gateway gets through to."""

    endorsers: set[str]
    cut_orderers: set[str]


@dataclass
class Liveness:
    """One look at each step of a transaction's way: endorsers, orderers and back to the peers."""

    channel: Membership
    peers: Peers
    signer: Signer
    problems: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    ordering: set[str] = field(default_factory=set)
    endorsing: set[str] = field(default_factory=set)
    level: set[str] = field(default_factory=set)  # the peers that have the newest block

    @property
    def quorum(self) -> dict[str, dict[str, int]]:
        channel, (endorsers, homes) = self.channel, endorsement_rule(self.channel.group)
        counts = {
            "orderers": (len(self.ordering), channel.quorum, len(channel.orderers)),
            "endorsers": (len(self.endorsing), endorsers, len(homes)),
        }
        return {k: dict(zip(("up", "needed", "of"), c, strict=True)) for k, c in counts.items()}

    @property
    def shortfalls(self) -> list[str]:
        return [
            f"no quorum: {count['up']} {kind} of {count['needed']} needed"
            for kind, count in self.quorum.items()
            if count["up"] < count["needed"]
        ]

    def compare_blocks(self, heights: dict[str, int]) -> None:
        """Find the orderers and the peers that have the newest block, or get it within seconds."""
        best = max(heights, key=heights.__getitem__)
        tip = self._peer_header(best, heights[best] - 1)
        if tip is None:
            raise LedgerError(f"{best}'s peer does not deliver its newest block")
        orderers, newest = self.channel.orderers, tip
        found = in_parallel(lambda orderer: self._ask_orderer(orderer, tip), orderers)
        for orderer, answer in zip(orderers, found, strict=True):
            if isinstance(answer, str):
                self.problems.append(f"{orderer.msp_id}'s orderer {answer}")
            else:
                self.ordering.add(orderer.msp_id)
                newest = max(newest, answer, key=lambda header: header.number)
        headers = in_parallel(lambda name: self._peer_header(name, newest.number), heights)
        for (name, height), header in zip(heights.items(), headers, strict=True):
            if header is None:
                self.problems.append(f"{name}'s peer is {_lag(newest.number + 1 - height)}")
            elif header != newest:
                self.problems.append(f"{name}'s peer {_fork(header, 'the others')}")
            else:
                self.level.add(name)

    def follow_links(self, candidates: Collection[str], own: Collection[str]) -> None:
        """Find out what the gateways of this machine's homes and of the orderers' homes reach.

        This machine may reach every program while they do not reach each other.
        """
        self.endorsing = set(candidates)
        if self.shortfalls:
            return
        own = sorted(self.level.intersection(own)) or [min(self.level)]
        names = sorted({*own, *(self.ordering & self.level)})
        deadline_s = time.monotonic() + (0 if self.problems else _SETTLING_S)
        while True:
            found = in_parallel(lambda name: self._reach(name, sorted(candidates)), names)
            reaches = dict(zip(names, found, strict=True))
            findings = [f for name in names for f in self._judge(name, reaches[name], candidates)]
            self.endorsing = min((reaches[name].endorsers for name in own), key=len)
            voting = self._voting(reaches, candidates)
            is_sound = self.endorsing == set(candidates) and voting == self.ordering
            if (
                is_sound and not any(grave for grave, _ in findings)
            ) or time.monotonic() > deadline_s:
                break
            time.sleep(1)
        self.ordering = voting
        for is_grave, finding in findings:
            (self.problems if is_grave else self.notices).append(finding)

    def _peer_header(self, name: str, number: int) -> BlockHeader | None:
        try:
            return next(b.header for b in self.peers.gateway(name).blocks(number, number, ASK_S))
        except (LedgerError, StopIteration):
            return None

    def _ask_orderer(self, orderer: Organisation, tip: BlockHeader) -> BlockHeader | str:
        """The newest header of an orderer that continues the peers' chain, or else its fault."""
        try:
            same = newest = orderer_header(orderer, self.signer, ASK_S)
        except NotOrderingError as error:
            return str(error)
        if newest.number != tip.number:
            try:
                same = orderer_header(orderer, self.signer, ASK_S, tip.number)
            except NotOrderingError as error:
                lag = tip.number - newest.number
                # A SmartBFT orderer can deadlock in a change of leader, and still deliver.
                return f"is {_lag(lag)} the peers; {_RESTART}" if lag > 0 else str(error)
        return newest if same == tip else _fork(tip, "the peers")

    def _reach(self, name: str, candidates: Sequence[str]) -> _Reach:
        gateway, endorsers = self.peers.gateway(name), list(candidates)
        while endorsers:
            try:
                gateway.endorse(CHAINCODE, _QUERY, endorsers, _RELAYED_S)
                break
            except LedgerError as error:
                failed = error.complaints if isinstance(error, EndorseError) else {}
                rest = [each for each in endorsers if each not in failed]
                endorsers = rest if rest != endorsers else []
        try:
            cut = gateway.orderers_out_of_reach(_RELAYED_S)
        except LedgerError:
            cut = self.ordering
        return _Reach(set(endorsers), cut & self.ordering)

    def _judge(
        self, name: str, reach: _Reach, candidates: Collection[str]
    ) -> Iterator[tuple[bool, str]]:
        """A gateway's cut links, and for each kind whether a transaction has no way around them."""
        if unseen := sorted(set(candidates) - reach.endorsers):
            is_grave = len(reach.endorsers) < self.quorum["endorsers"]["needed"]
            yield is_grave, f"{name}'s peer gets no endorsement from {', '.join(unseen)}"
        if cut := sorted(reach.cut_orderers):
            # SmartBFT's gateway must reach a quorum itself, where Raft's needs one orderer.
            needed = self.channel.quorum if self.channel.terms.consensus == "smartbft" else 1
            is_grave = len(self.ordering) - len(cut) < needed
            advice = "; if one has moved, restart the peer"  # its gateway keeps the old address
            yield is_grave, f"{name}'s peer cannot reach the orderer of {', '.join(cut)}{advice}"

    def _voting(self, reaches: dict[str, _Reach], candidates: Collection[str]) -> set[str]:
        """The orderers that deliver, if they can vote; else the most that all reach each other.

        A Raft orderer that delivers has shown that it knows a leader. SmartBFT's has not, so the
        links of its home's peer stand in for its own.
        """
        if self.channel.terms.consensus != "smartbft":
            return self.ordering
        cuts = [
            {name, other}
            for name, reach in reaches.items()
            for other in (reach.cut_orderers | (set(candidates) - reach.endorsers)) - {name}
        ]
        sizes = range(min(self.channel.quorum, len(self.ordering)), -1, -1)
        groups = (set(group) for size in sizes for group in combinations(self.ordering, size))
        linked = next(group for group in groups if not any(cut <= group for cut in cuts))
        return self.ordering if len(linked) >= self.channel.quorum else linked


def _lag(blocks: int) -> str:
    return f"{blocks} block{'' if blocks == 1 else 's'} behind"


def _fork(header: BlockHeader, others: str) -> str:
    return f"has another block {header.number} than {others}: the ledger has forked"
