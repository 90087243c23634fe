"""Writing, signing and submitting a proposal of any kind, from one home."""

from contextlib import suppress
from pathlib import Path

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.signing import decode

from ..files.community import Community, load_community
from ..model.errors import InputError
from .amendments import Amendments
from .channel_changes import ChannelChanges
from .charter import review_founding, sign_founding
from .embedded_home import AnyHome
from .home import Home
from .members import Members
from .proposal import (
    Amendment,
    Change,
    ChannelChange,
    Founding,
    MemberChange,
    Outcome,
    Proposal,
    Upgrade,
    read_proposal,
    write_proposal,
)
from .upgrades import Upgrades
from .wording import printable

__all__ = ["community_of", "community_with", "review", "save_new", "sign", "submit"]


def community_of(home: AnyHome, path: Path | None) -> Community:
    """The community of this file, by default the one that the home's node.toml names."""
    if not (path := path or home.setting("community")):
        raise InputError("give --community, the community.toml that has the terms")
    return load_community(path)


def community_with(member_id: str, home: AnyHome, path: Path | None) -> tuple[Community, Path]:
    """The community that declares a newcomer, and the path of its file.

    By default this is the file that the home's node.toml names.
    """
    if not (path := path or home.setting("community")):
        raise InputError(f"give --community, the file that has {member_id}'s [[member]] table")
    community = load_community(path)
    if member_id not in (member.id for member in community.members):
        raise InputError(f"{path}: first add a [[member]] table for {member_id}")
    return community, path


def save_new(out: Path, proposal: Change, home: AnyHome) -> bool:
    """Write a new proposal, and return whether `out` changed.

    If `out` holds the same proposal and it can still pass, it is kept with its signatures.
    """
    if out.exists():
        old = read_proposal([out])
        if _subject(old) != _subject(proposal):
            raise InputError(f"{out}: holds another proposal")
        # An update holds versions, so that of an earlier move, or one undone since, differs.
        if not isinstance(old, ChannelChange) or old.update == getattr(proposal, "update", None):
            with suppress(InputError):
                review(old, home)
                return False
    return write_proposal(out, proposal)


def review(proposal: Proposal, home: AnyHome) -> list[str]:
    if isinstance(proposal, Amendment):
        with home.ledger() as ledger:
            lines = Amendments(home, ledger).review(proposal)
    elif isinstance(proposal, Founding):
        lines = review_founding(proposal, _on_fabric(home))
    else:
        home = _on_fabric(home)
        with home.ledger() as ledger:
            if isinstance(proposal, Upgrade):
                lines = Upgrades(home, ledger).review(proposal)
            elif isinstance(proposal, ChannelChange):
                lines = ChannelChanges(home, ledger).review(proposal)
            else:
                lines = Members(home, ledger).review(proposal)
    return [printable(line) for line in lines]


def sign(proposal: Proposal, home: AnyHome) -> bool:
    if isinstance(proposal, Amendment):
        with home.ledger() as ledger:
            return Amendments(home, ledger).sign(proposal)
    home = _on_fabric(home)
    if isinstance(proposal, Founding):
        review_founding(proposal, home)
        return sign_founding(proposal, home)
    with home.ledger() as ledger:
        if isinstance(proposal, Upgrade):
            return Upgrades(home, ledger).sign(proposal)
        if isinstance(proposal, ChannelChange):
            return ChannelChanges(home, ledger).sign(proposal)
        return Members(home, ledger).sign(proposal)


def submit(proposal: Proposal, home: AnyHome, *, cut_off: bool = False) -> Outcome:
    if isinstance(proposal, Founding):
        raise InputError("a founding takes effect through `network join --founding` in each home")
    if isinstance(proposal, Amendment):
        with home.ledger() as ledger:
            return Amendments(home, ledger).submit(proposal)
    home = _on_fabric(home)
    with home.ledger() as ledger:
        if isinstance(proposal, Upgrade):
            return Upgrades(home, ledger).submit(proposal)
        if isinstance(proposal, ChannelChange):
            return ChannelChanges(home, ledger).submit(proposal)
        return Members(home, ledger).submit(proposal, cut_off=cut_off)


def _on_fabric(home: AnyHome) -> Home:
    if not isinstance(home, Home):
        raise InputError(f"{home.folder}: has an embedded ledger, and this proposal is for Fabric")
    return home


def _subject(proposal: Proposal) -> object:
    if isinstance(proposal, MemberChange):
        return proposal.member, proposal.card is None
    if isinstance(proposal, ChannelChange):
        return proposal.kind, proposal.card and proposal.card.id, proposal.auditor
    if isinstance(proposal, Amendment):
        change = decode(pb.Change, proposal.change)
        change.sequence = change.from_slot = 0
        if change.correction.HasField("prices"):  # without the sums, which late energy changes
            change.correction.prices.CopyFrom(pb.Repricing(prices=change.correction.prices.prices))
        return change
    return proposal.version if isinstance(proposal, Upgrade) else None
