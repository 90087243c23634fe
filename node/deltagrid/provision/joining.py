"""`network join`: taking one home as far into its network as the others allow."""

import time
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

from deltagrid_chaincode.refusal import Reason, RefusalError
from deltagrid_chaincode.signing import Kind
from deltagrid_network.fabric import CHAINCODE
from deltagrid_network.fabric.admin import patiently
from deltagrid_network.fabric.home import FabricHome, write_public
from deltagrid_network.fabric.joining import Joining
from deltagrid_network.fabric.ledger import FabricLedger
from deltagrid_network.fabric.membership import Membership
from deltagrid_network.fabric.profile import Profile
from deltagrid_network.fabric.programs import find_program
from deltagrid_network.ledger import LedgerError, NotALedgerError, UnavailableError

from ..model.errors import InputError
from .charter import signed_charter
from .home import GENESIS, Home, fabric_in, read_cards
from .proposal import Founding, Outcome, read_proposal

__all__ = ["join"]

_CHARTER = "charter.signed"
_ASK_S = 10


def join(folder: Path, founding: Path | None, cards: Path | None, wait_s: float) -> Outcome:
    fabric, outcome = fabric_in(folder), Outcome()
    fabric.check_unexpired()
    if founding:
        outcome.changed = _keep_founding(fabric, founding)
    if not (genesis := fabric.folder / GENESIS).exists():
        raise InputError(f"{folder}: the first `join` needs --founding, the signed proposal")
    known = list(read_cards(cards).values()) if cards else []
    neighbours = [card.organisation for card in known if card.organisation]
    if not fabric.placement.peer_port:
        founders = Membership.of_block(genesis.read_bytes()).organisations
        if fabric.organisation not in founders:
            raise InputError(f"{folder}: the community was not founded with this auditor's card")
        organisations = [*neighbours, fabric.organisation] if cards else founders
        outcome.changed |= fabric.write_profile(organisations)
        return outcome
    home = Home(folder)
    for card in known:
        outcome.changed |= home.keep_card(card)
    for program in ("peer", "osnadmin"):
        find_program(program)
    outcome.changed |= not fabric.profile_path.exists()
    deadline_s = time.monotonic() + wait_s
    with closing(Joining(fabric, genesis, version("deltagrid"), neighbours)) as joining:
        try:
            for step in [*joining.steps(), lambda: _found(fabric)]:
                outcome.changed |= patiently(step, deadline_s - time.monotonic())
        except NotALedgerError:
            raise
        except LedgerError as error:
            outcome.waiting_for = str(error)
    return outcome


def _keep_founding(fabric: FabricHome, path: Path) -> bool:
    proposal, genesis = read_proposal([path]), fabric.folder / GENESIS
    if not isinstance(proposal, Founding):
        raise InputError(f"{path}: is not the proposal that `network found` wrote")
    charter, missing = signed_charter(proposal)
    if missing:
        raise InputError(f"{path}: every founder must sign first; missing: {', '.join(missing)}")
    if genesis.exists() and genesis.read_bytes() != proposal.genesis_block:
        raise InputError(f"{path}: founds another community than the one this home has joined")
    changed = write_public(fabric.folder / _CHARTER, charter)
    return write_public(genesis, proposal.genesis_block) or changed


def _found(fabric: FabricHome) -> bool:
    with closing(FabricLedger(Profile.read(fabric.profile_path))) as ledger:
        try:
            ledger.peers.gateway(fabric.msp_id).evaluate(CHAINCODE, [b"status"], _ASK_S)
        except RefusalError as refusal:
            if refusal.reason is not Reason.NOT_FOUND:
                raise
        else:
            return False
        try:
            ledger.submit(Kind.CHARTER, (fabric.folder / _CHARTER).read_bytes())
        except RefusalError as refusal:  # a neighbour may have been quicker
            raise UnavailableError(f"the charter was refused: {refusal}") from None
        return True
