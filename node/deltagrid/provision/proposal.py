"""The file that members pass around to sign.

It holds no secret. It also holds no description, so each home works out what it does.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from deltagrid_network.cards import Card
from deltagrid_network.fabric.home import write_public

from ..model.errors import InputError
from ..service.credentials import unreadable_as_bad_input

__all__ = [
    "VERSION_PATTERN",
    "Amendment",
    "Change",
    "ChannelChange",
    "Founding",
    "MemberChange",
    "Outcome",
    "Proposal",
    "Signature",
    "Upgrade",
    "read_proposal",
    "write_proposal",
]

VERSION_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.+-]{0,63}$"


class _Record(BaseModel):
    model_config = ConfigDict(extra="forbid", ser_json_bytes="base64", val_json_bytes="base64")


class Signature(_Record):
    """One member's signatures on a proposal."""

    member: str
    contract: bytes = b""  # by the member's key, over the charter or the change
    channel: bytes = b""  # by its Fabric administrator, over the channel's update


class _Proposal(_Record):
    format_version: Literal[1] = 1
    signatures: list[Signature] = Field(default_factory=list)


class Founding(_Proposal):
    """A proposal to found a community."""

    kind: Literal["founding"] = "founding"
    genesis_block: bytes
    charter: bytes


class MemberChange(_Proposal):
    """A proposal to add or remove a member."""

    kind: Literal["member"] = "member"
    member: str
    card: Card | None = None  # a newcomer's; None for a leaver
    change: bytes  # empty if the contract has had its part already
    update: bytes


class Upgrade(_Proposal):
    """A proposal to take the contract to a new version.

    It gathers no signatures, because Fabric keeps the approvals on the ledger.
    """

    kind: Literal["upgrade"] = "upgrade"
    sequence: int = Field(ge=1)
    version: str = Field(pattern=VERSION_PATTERN)


class Amendment(_Proposal):
    """A proposal for the contract alone: such as a ledger format, a steward or a correction."""

    kind: Literal["amendment"] = "amendment"
    change: bytes


class ChannelChange(_Proposal):
    """A proposal for the channel alone: a member's new card, or an auditor's coming or going.

    With none of these, it only puts every value of the channel under the majority.
    """

    kind: Literal["channel"] = "channel"
    card: Card | None = None
    auditor: str | None = None  # the authority to admit, in PEM; empty to revoke the auditor
    update: bytes = b""


Change = MemberChange | Upgrade | Amendment | ChannelChange
Proposal = Founding | Change
_PROPOSAL: TypeAdapter[Proposal] = TypeAdapter(Annotated[Proposal, Field(discriminator="kind")])


class Outcome(BaseModel):
    """How far a step that depends on other homes has come."""

    changed: bool = False
    waiting_for: str | None = None
    missing_signatures: int = 0
    restart_peer: bool = False  # so that it reads settings that it cannot go on without
    restart_orderer: bool = False  # so that it finds an orderer that has moved

    @classmethod
    def lacking(cls, signatures: int) -> Self:
        waiting = f"{signatures} more signature{'s' * (signatures > 1)}"
        return cls(waiting_for=waiting, missing_signatures=signatures)


def read_proposal(paths: Sequence[Path]) -> Proposal:
    """One proposal, with the signatures of all these copies of it."""
    first, *copies = (_read(path) for path in paths)
    for path, copy in zip(paths[1:], copies, strict=True):
        if _unsigned(copy) != _unsigned(first):
            raise InputError(f"{path}: is another proposal than {paths[0]}")
        first.signatures += [new for new in copy.signatures if new not in first.signatures]
    return first


def write_proposal(path: Path, proposal: Proposal) -> bool:
    proposal.signatures.sort(key=lambda each: (each.member, each.contract, each.channel))
    return write_public(path, proposal.model_dump_json(indent=2) + "\n")


def _read(path: Path) -> Proposal:
    with unreadable_as_bad_input():
        try:
            return _PROPOSAL.validate_json(path.read_bytes())
        except ValidationError:
            raise InputError(f"{path}: is not a proposal of format 1") from None


def _unsigned(proposal: Proposal) -> Proposal:
    return proposal.model_copy(update={"signatures": []})
