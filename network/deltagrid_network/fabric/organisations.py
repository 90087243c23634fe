"""What a channel is made from. None of it is secret."""

from dataclasses import dataclass
from typing import Literal

__all__ = ["AUDITOR", "Consensus", "Orderer", "Organisation", "Terms"]

AUDITOR = "Auditor"  # homes' organisations are named in lower case

Consensus = Literal["raft", "smartbft"]


@dataclass(frozen=True)
class Orderer:
    """An orderer's address and certificates."""

    address: str
    certificate: str  # PEM: signs blocks
    tls_certificate: str


@dataclass(frozen=True)
class Organisation:
    """A home's public part in the channel. One with no peer is an auditor, who may only read."""

    msp_id: str
    authority: str  # PEM
    peer: str | None = None  # HOST:PORT; empty if the home has withdrawn it from the channel
    orderer: Orderer | None = None

    @property
    def is_home(self) -> bool:
        return self.peer is not None

    @property
    def addresses(self) -> list[str]:
        """Where its peer and its orderer listen, as far as it has them."""
        return [at for at in (self.peer, self.orderer and self.orderer.address) if at]


@dataclass(frozen=True)
class Terms:
    """How the channel endorses and orders transactions."""

    consensus: Consensus = "raft"
    endorsers: int | None = None  # None is a majority of the homes
    batch_count: int = 1  # one transaction cuts a block at once
    batch_timeout_ms: int = 1000
