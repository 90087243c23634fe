"""A whole node, as steps for a service's threads or a testbed's lock-step to call."""

import logging
from collections.abc import Mapping
from contextlib import ExitStack, suppress

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.refusal import RefusalError
from deltagrid_network.ledger import Ledger, LedgerError

from ..agent.agent import Agent
from ..devices.clock import SteadyClock
from ..iec61850.aggregator import Aggregator
from ..iec61850.binding import Tls
from ..iec61850.neighbours import MmsNeighbours, Peer
from ..iec61850.regulator_model import regulator_values
from ..model.errors import InputError
from ..plugins.host import Host
from ..plugins.process import PluginProcess
from ..plugins.registry import Choice, choose
from .books import OwnAccount, PostedPrices
from .certificates import CertificateWatch
from .credentials import Credentials, read_identity, read_peers
from .disks import written_folders
from .ledgers import FollowingLedger, open_ledger
from .local import LocalHome
from .logical_nodes import extra_nodes
from .membership import check_membership, trading_peers
from .parts import NodeParts
from .plant import PlantOffice
from .plugins import NodeSurroundings
from .price_gaps import PriceGaps
from .price_inbox import PriceInbox
from .settings import NodeConfig
from .steward import Posting, price_doubts, price_limit
from .tariff_history import TariffHistory

__all__ = ["Node"]

_log = logging.getLogger(__name__)

_COLLECT_S = 3
_NOTICE_S = 86_400


class Node(NodeParts):
    """One home's node, with all its parts.

    It meters and runs its loads from the start, and trades once it has reached the ledger.
    """

    def __init__(
        self,
        config: NodeConfig,
        clock: SteadyClock,
        *,
        collect_s: float | None = None,
        plugins: Mapping[str, tuple[Choice, PluginProcess]] | None = None,
    ) -> None:
        settings = config.settings
        self.config = config
        self.account: OwnAccount | None = None
        self.local_micro_per_kwh: int | None = None
        self.problems = {"ledger": "the ledger has not been reached yet"}
        self.credentials = Credentials.read(settings.keys)
        self.folders = written_folders(settings)
        self.certificates = CertificateWatch(settings)
        self._cards: dict[str, Peer] = {}
        self._cards_read = 0
        self._trusted: tuple[int, dict[str, Peer]] | None = None
        self._notices_until_s: dict[str, float] = {}
        self._kept_slot = 0
        self._reconciled = True
        self._published: bytes | None = None
        with ExitStack() as cleanup:
            self.local = LocalHome(config, clock, cleanup)
            self.prices = PostedPrices(self.local.slot_seconds)
            self.price_gaps = PriceGaps(self.local.slot_seconds)
            self._tariffs = TariffHistory(settings.data)
            if not self.local.clock.problem():
                self._tariffs.note(config.community.tariff, clock.time_s())
            self.price_inbox: PriceInbox | None = None
            if settings.prices:
                self.price_inbox = PriceInbox(settings.prices, settings.data, self.local.broker)
            identity = self.credentials.identity
            self.aggregator = Aggregator(
                settings.member,
                settings.aggregator.listen,
                identity,
                on_collected=self._collected,
                extra_nodes=extra_nodes(config, is_given_plugins=bool(plugins)),
            )
            cleanup.callback(self.aggregator.close)
            deadline_s = collect_s or min(_COLLECT_S, self.local.slot_seconds / 2)
            self.neighbours = MmsNeighbours(identity, lambda: self.peers, deadline_s)
            cleanup.callback(self.neighbours.close)
            cleanup.callback(self._drop_ledger)
            self.read_cards()
            if plugins is None:
                choices = choose(settings.plugin, config.path)
                plugins = {choice.name: (choice, PluginProcess()) for choice in choices}
                for _, process in plugins.values():
                    cleanup.callback(process.close)
            self.surroundings = NodeSurroundings(self)
            self.plugins = Host(
                config.community,
                settings.member,
                self.local.home,
                self.surroundings,
                plugins,
                settings.data / "plugins",
                settings.timing.plugin_minutes * 60,
            )
            self.plant = PlantOffice(self)
            self.close = cleanup.pop_all().close

    def read_cards(self) -> None:
        """Take up the neighbours' cards, and a renewed certificate of the home's aggregator."""
        settings = self.config.settings
        self._cards = read_peers(settings.cards)
        with suppress(InputError, ValueError):  # the list of problems names a damaged one
            identity = read_identity(settings.keys)
            if identity != self.credentials.identity:
                _ = Tls(identity.certificate_pem, identity.key_pem, {}).server_context
                self.credentials = self.credentials._replace(identity=identity)
                self.aggregator.use_identity(identity)
                self.neighbours.use_identity(identity)
        self._cards_read += 1

    def follow(self, wait_s: float = 0) -> None:
        """Take in what is new on the ledger, and act on an order at once."""
        try:
            agent, ledger = self._connect()
            results = agent.follow(wait_s)
            if results:
                self._note_round(results[-1])
                self.control()
            for result in results:
                self.plugins.note_round(result, agent.member)
            if not agent.market.reachable:
                raise LedgerError("the ledger cannot be reached")
            self._refresh(agent, ledger)
        except (LedgerError, InputError, RefusalError) as error:
            self.note("ledger", str(error))
        else:
            self.note("ledger", None)

    def meter(self) -> None:
        local = self.local
        with local.home.lock:  # so that no reading is signed from a guess that the ledger corrects
            local.meter()
            local.home.sense(local.clock.time_s())
            if not self._reconciled and (account := self.account):
                totals = account.recorded, account.exported_milliwh
                self._reconciled = local.reconcile(account.unrecorded_slot, *totals)

    def control(self) -> None:
        local, agent = self.local, self.agent
        with local.home.lock:
            if local.clock.problem():
                local.site.release()  # the top-up and every expiry depend on the time
            elif agent:
                local.home.control(local.clock.time_s(), agent.order_w, agent.battery_order)
            else:
                local.home.control(local.clock.time_s(), 0)

    def publish_regulator(self) -> None:
        home = self.local.home
        if home.supply:
            with home.lock:
                devices = home.measurements()
            time_s = self.local.clock.time_s()
            self.aggregator.set_values(regulator_values(time_s, devices, self.plugins.series))

    @property
    def _trader(self) -> Agent | None:
        """The agent, if it may sign: a restart's guesses must first meet the ledger's totals."""
        return self.agent if self.account and not self.local.clock.problem() else None

    def publish_reading(self) -> None:
        agent = self._trader
        reading = agent.reading() if agent else None
        if reading != self._published:
            self.aggregator.publish_reading(reading)
            self._published = reading

    def trade(self) -> None:
        if agent := self._trader:
            agent.trade()

    def receive_prices(self) -> None:
        if inbox := self.price_inbox:
            community, market = self.config.community, self.agent.market if self.agent else None
            inbox.poll(
                community, price_limit(community, market, inbox.settings, self._tariffs.seen)
            )
            self.note("price inbox", inbox.problem)

    def post_prices(self) -> bool:
        """Post the prices that are due, if this is the steward. Returns whether none is left."""
        community, agent, clock = self.config.community, self.agent, self.local.clock
        if clock.problem():
            return False
        self._tariffs.note(community.tariff, clock.time_s())
        for topic, until_s in self._notices_until_s.items():
            if clock.steady_s() > until_s:
                self.note(topic, None)
        if not (agent and self.ledger):
            return False
        if not agent.is_steward:
            self.note("prices", None)
            self.note("prices-doubtful", None)
            return True
        self.note("prices-doubtful", price_doubts(community, self.price_inbox))
        try:
            sources = community, self.price_inbox, self._tariffs.seen
            posting = Posting(agent.market, agent.slot, self.ledger, *sources)
            posting.post_due(self.credentials.signing_key)
        except (LedgerError, InputError, RefusalError) as error:
            self.note("prices", f"prices could not be posted: {error}")
            return False
        self.note("prices", None)
        if posting.kept:
            self._kept_slot = posting.kept_slot
        elif agent.market.last_round.first_unsettled_slot <= self._kept_slot:  # mended in time
            self.note("prices-kept", None)
        # Each stays for a day, since the slots that it names may settle within minutes.
        for topic, notice in (("prices-kept", posting.kept), ("tariff-differs", posting.doubt)):
            if notice:
                self.note(topic, notice)
                self._notices_until_s[topic] = clock.steady_s() + _NOTICE_S
        return True

    def _connect(self) -> tuple[Agent, Ledger]:
        if self.ledger is None:
            where = self.config.settings.ledger
            self.ledger = (
                FollowingLedger(where, open_ledger) if where.profile else open_ledger(where)
            )
        elif isinstance(self.ledger, FollowingLedger):
            self.ledger.refresh()
        if self.agent is None:
            local, key = self.local, self.credentials.signing_key
            agent = Agent(
                self.config.settings.member,
                key,
                home=local.home,
                clock=local.clock,
                ledger=self.ledger,
                neighbours=self.neighbours,
            )
            check_membership(self.config, agent.market.roster, local.community_id)
            local.community_id = agent.market.roster.id.hex()
            if (last := agent.market.last_round).number:
                local.clock.note_ledger_time((last.slot - 1) * local.slot_seconds)
            self.agent = agent
        return self.agent, self.ledger

    def _note_round(self, result: pb.RoundResult) -> None:
        local = self.local
        # Less a slot, since honest clocks differ a little.
        local.clock.note_ledger_time((result.slot - 1) * local.slot_seconds)
        if result.slot == local.slot < local.clock.latest_s // local.slot_seconds - 1:
            _log.warning("the clock went back, and a majority agrees with its new time")
            local.step_back()
        if result.HasField("local_micro_per_kwh"):
            self.local_micro_per_kwh = result.local_micro_per_kwh

    def _refresh(self, agent: Agent, ledger: Ledger) -> None:
        market = agent.market
        cannot_listen = self._trust(agent)
        if self.account is None or self.account.round < market.last_round.number:
            is_agreed = self.account is not None and self._reconciled
            account = OwnAccount(ledger, market.roster, agent.member, with_waiting=not is_agreed)
            with self.local.home.lock:
                self.account, self._reconciled = account, False
                self.meter()
        if not self.local.clock.problem():
            self.prices.refresh(ledger, agent.slot, market.price_posts)
            self.price_gaps.refresh(ledger, market, agent.slot)
            self.plant.show()
        if cannot_listen:  # last, since such a node still leads rounds, and follows them
            raise InputError(f"the aggregator {cannot_listen}")

    def _trust(self, agent: Agent) -> OSError | None:
        """Admit the neighbours and the operators. Returns the error if the server cannot listen."""
        cards_read = self._cards_read
        peers = self._peers = trading_peers(self._cards, agent.market, agent.member)
        if self._trusted == (cards_read, peers):
            return None
        operators = {}
        for name, path in self.config.settings.aggregator.operators.items():
            with suppress(OSError):  # the list of problems names it, and the members still get in
                operators[name] = path.read_bytes()
        try:
            self.aggregator.trust({n: peer.certificate_pem for n, peer in peers.items()}, operators)
        except OSError as error:
            return error
        self._trusted = cards_read, peers
        return None

    def _collected(self, leader_id: str) -> None:
        if self.agent:
            self.agent.note_collection(leader_id)

    def _drop_ledger(self) -> None:
        if self.ledger:
            self.ledger.close()
