"""How far the ledger has come, by the blocks that the homes' peers and orderers can show."""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from fabric_protos.common.common_pb2 import Block

from deltagrid_chaincode.rules import majority

from ..ledger import NotALedgerError, UnavailableError
from .errors import AccessDeniedError
from .history import History, NoBlockError, Source
from .home import FabricHome
from .membership import Membership
from .organisations import Organisation
from .profile import Endpoint, Profile

__all__ = ["Sighting", "Survey", "Surveyor", "not_admitted"]

_FEW = 3


class Sighting(NamedTuple):
    """A peer or an orderer, and its newest block, which has been checked."""

    endpoint: Endpoint
    newest: Block

    @property
    def height(self) -> int:
        return int(self.newest.header.number) + 1


@dataclass
class Survey:
    """What the peers and the other homes' orderers answered, by organisation."""

    membership: Membership
    peers: dict[str, Sighting] = field(default_factory=dict)
    orderers: dict[str, Sighting] = field(default_factory=dict)
    empty: set[str] = field(default_factory=set)  # orderers that run, and serve no channel
    unjoined: set[str] = field(default_factory=set)  # likewise peers
    denying: set[str] = field(default_factory=set)  # peers that do not let this identity read

    @property
    def height(self) -> int:
        seen = (*self.peers.values(), *self.orderers.values())
        return max((each.height for each in seen), default=0)

    @property
    def holders(self) -> set[str]:
        """The other orderers that have every block."""
        return {name for name, seen in self.orderers.items() if seen.height == self.height}

    @property
    def silent(self) -> list[str]:
        """The homes whose peers did not say how far they are."""
        answered = {*self.peers, *self.unjoined}
        return [home.msp_id for home in self.membership.homes if home.msp_id not in answered]

    @property
    def is_denied(self) -> bool:
        """Whether more peers keep this identity out than let it read."""
        return len(self.denying) > len(self.peers)

    def blocks_a_quorum(self, membership: Membership) -> bool:
        """Whether every quorum of these orderers includes one that has every block."""
        return sum(o.msp_id not in self.holders for o in membership.orderers) < membership.quorum

    def check_witnesses(self, *, every: bool = False, why: str = "") -> None:
        """Raise unless a majority of the homes, or every one, showed how far the ledger is."""
        homes = len(self.membership.homes)
        if homes - len(self.silent) < (homes if every else majority(homes)):
            if self.is_denied:
                why = ". They keep this home out: was it removed, or has a certificate expired?"
            raise UnavailableError(
                f"the peers of {'all' if every else 'a majority of the'} homes must show how far "
                f"the ledger has come, and there is no answer from {', '.join(self.silent)}{why}"
            )


def not_admitted(msp_id: str, survey: Survey) -> str:
    """Why no neighbour showed a configuration that lists a home."""
    if survey.denying - {msp_id}:
        return f"the neighbours do not let {msp_id} read: it is not admitted yet, or no longer"
    return "no neighbour's peer answers. If they have moved, give their present cards with --cards"


class Surveyor:
    """Asks a home's neighbours, wherever the channel, the profile or their cards place them."""

    def __init__(
        self, home: FabricHome, role: str, history: History, known: Sequence[Organisation] = ()
    ) -> None:
        self.history = history
        self._home = home
        self._signer = home.signer(role)
        self._known = self._peers_of(known)
        with suppress(NotALedgerError):  # an orderer's user may not be able to read it
            self._known += [p for p in Profile.read(home.profile_path).peers if self._is_other(p)]

    def source(self, endpoint: Endpoint, *, orderer: bool = False) -> closing[Source]:
        return closing(Source(endpoint, self._signer, orderer=orderer))

    def glance(self) -> Survey:
        """Ask a few peers only, so that a whole street can do so at once."""
        survey, peers = Survey(self.history.latest.membership), self._peers()
        while peers and len(survey.peers) < _FEW:
            self._ask(survey, peers[:_FEW], orderers=False)
            del peers[:_FEW]
        return survey

    def survey(self) -> Survey:
        """Ask every peer, and then every other orderer."""
        survey, asked = Survey(self.history.latest.membership), set[tuple[Endpoint, bool]]()
        while True:  # again when an answer brings a configuration with further homes
            before = len(asked)
            for listing, orderers in ((self._peers, False), (self._orderers, True)):
                new = [each for each in listing() if (each, orderers) not in asked]
                asked.update((each, orderers) for each in new)
                self._ask(survey, new, orderers=orderers)
            if len(asked) == before:
                break
        listed = {o.msp_id for o in survey.membership.orderers}
        survey.orderers = {name: seen for name, seen in survey.orderers.items() if name in listed}
        return survey

    def _is_other(self, endpoint: Endpoint) -> bool:
        return endpoint.msp_id != self._home.msp_id and all(endpoint)

    def _peers_of(self, organisations: Iterable[Organisation]) -> list[Endpoint]:
        listed = (Endpoint(o.msp_id, o.peer or "", o.authority.encode()) for o in organisations)
        return list(filter(self._is_other, listed))

    def _peers(self) -> list[Endpoint]:
        home, port = self._home, self._home.placement.peer_port
        own = [Endpoint(home.msp_id, str(home.local(port)), home.authority_pem)] if port else []
        listed = self._peers_of(self.history.latest.membership.homes)
        return list(dict.fromkeys([*own, *self._known, *listed]))

    def _orderers(self) -> list[Endpoint]:
        homes = self.history.latest.membership.homes
        listed = (
            Endpoint(o.msp_id, o.orderer.address, o.authority.encode()) for o in homes if o.orderer
        )
        return list(filter(self._is_other, listed))

    def _ask(self, survey: Survey, endpoints: Sequence[Endpoint], *, orderers: bool) -> None:
        with ExitStack() as stack, ThreadPoolExecutor(len(endpoints) or 1) as pool:
            sources = [stack.enter_context(self.source(e, orderer=orderers)) for e in endpoints]
            answers = [pool.submit(source.block) for source in sources]
            shown = []
            for source, answer in zip(sources, answers, strict=True):
                try:
                    shown.append((source, answer.result()))
                except NoBlockError:
                    (survey.empty if orderers else survey.unjoined).add(source.endpoint.msp_id)
                except UnavailableError as error:
                    if not orderers and isinstance(error, AccessDeniedError):
                        survey.denying.add(source.endpoint.msp_id)
            # The boldest claims come last, so that a former orderer's signature no longer counts.
            for source, newest in sorted(shown, key=lambda each: each[1].header.number):
                with suppress(UnavailableError):
                    self.history.follow(source, newest)
                    seen = survey.orderers if orderers else survey.peers
                    seen[source.endpoint.msp_id] = Sighting(source.endpoint, newest)
        survey.membership = self.history.latest.membership
