"""A home's part in the market: signing readings, leading rounds and applying orders."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.commitments import call_at
from deltagrid_chaincode.drafts import sign_commitments, sign_reading, sign_round
from deltagrid_chaincode.limits import MAX_READING_BYTES, MAX_READING_SLOTS
from deltagrid_chaincode.readings import screen_readings
from deltagrid_chaincode.refusal import Reason, RefusalError
from deltagrid_chaincode.rounds import describe_refused
from deltagrid_chaincode.rules import majority
from deltagrid_chaincode.signing import Kind
from deltagrid_chaincode.witness import handed_readings
from deltagrid_network.ledger import ConflictError, Ledger, LedgerError

from ..model.local_time import Clock
from .battery import NO_ORDER, BatteryOrder
from .home import Home, Shape
from .market_view import MarketView, read_books
from .ports import Neighbours
from .triggers import balance_has_moved, turn_delay_s

__all__ = ["Agent", "Turn"]

_log = logging.getLogger(__name__)

_CALL_TURNS = 15
_WITNESSED_RETRIES = 3
_HEATER_PRICES_S = 6 * 3600  # a heater looks only as far as its top-up, so it reads less often


class Turn(NamedTuple):
    """When this agent will lead a round, unless it sees another's first."""

    time_s: float
    cause: pb.Cause


class _Signed(NamedTuple):
    slot: int
    balance_milliwh: int
    reading: bytes
    shape: Shape | None = None


class _Rival(NamedTuple):
    slot: int
    turn_s: float


class Agent:
    """One home's trader, which signs its readings, leads rounds and follows their orders.

    Whoever runs it calls `home.meter`, `follow`, `trade` and `control`, in every slot.
    `follow` and `trade` wait for the network, so each may have a thread of its own.
    """

    def __init__(
        self,
        member_id: str,
        key: Ed25519PrivateKey,
        *,
        home: Home,
        clock: Clock,
        ledger: Ledger,
        neighbours: Neighbours,
        turn_s: float = 0.1,
    ) -> None:
        self.member_id = member_id
        self.home = home
        self.market = MarketView(ledger)
        self.member = self.market.roster.number(member_id)
        self._key = key
        self._clock = clock
        self._ledger = ledger
        self._neighbours = neighbours
        self._turn_s = turn_s
        self._slot_seconds = self.market.roster.slot_seconds
        self._signed = _Signed(0, 0, b"")
        self._reported_milliwh = 0
        self._reported_shape: Shape = frozenset()
        self._led_slot = self._failed_slot = 0
        self._rival = _Rival(0, 0)
        self._stood_down_s = 0.0
        self._pass_prices()

    @property
    def slot(self) -> int:
        return int(self._clock.time_s() // self._slot_seconds)

    @property
    def has_signed(self) -> bool:
        return self._signed.slot == self.slot

    @property
    def is_steward(self) -> bool:
        return self.market.roster.steward(self.market.last_round.slot) == self.member

    @property
    def order_w(self) -> int:
        """The order in force; zero after a failed round, which might have withdrawn it."""
        if self._failed_slot > self.market.last_round.slot:
            return 0
        return self.market.order_w(self.member, self.slot)

    @property
    def battery_order(self) -> BatteryOrder:
        if self._failed_slot > self.market.last_round.slot:
            return NO_ORDER
        return self.market.battery_order(self.member, self.slot)

    def follow(self, wait_s: float = 0) -> list[pb.RoundResult]:
        """Learn of changes and new rounds, and return the rounds."""
        results = self.market.follow(wait_s)
        for result in results:
            self._take_result(result)
        self._pass_prices()
        if results:
            self._pass_books()
        return results

    def control(self) -> None:
        """Run the home's loads by their local rule and the order in force."""
        if self.home.has_loads:
            self.home.control(self._clock.time_s(), self.order_w, self.battery_order)

    def note_collection(self, leader_id: str) -> None:
        """A neighbour took this home's reading, so its round is probably under way."""
        roster, slot = self.market.roster, self.slot
        if leader_id in roster.member_ids:
            turn_s = self._turn_time_s(roster.number(leader_id), slot)
            if self._rival.slot == slot:
                turn_s = min(turn_s, self._rival.turn_s)
            self._rival = _Rival(slot, turn_s)

    def reading(self) -> bytes | None:
        """This slot's signed reading; None if the home has no part in this slot's round."""
        with self.home.lock:
            slot = self.slot
            return self._signed.reading if self._signed.slot == slot else self._sign(slot)

    def turn(self) -> Turn | None:
        """This home's turn to lead; None while it has no reason to start a round in this slot."""
        if (cause := self._cause(slot := self.slot)) is None:
            return None
        # Every home wants a call's round, so the first needs time to be heard before others start.
        time_s = self._turn_time_s(self.member, slot, _CALL_TURNS if cause == pb.CAUSE_CALL else 1)
        if self._rival.slot == slot:
            # Give the neighbour's round time to commit. Should it fail, turns keep their order.
            time_s = max(time_s, self._stood_down_s) + self._slot_seconds / 3
        return Turn(time_s, cause)

    def trade(self) -> None:
        """Lead a round if one is due and this home's turn has come."""
        turn = self.turn()
        if turn and turn.time_s <= self._clock.time_s():
            self.lead(turn.cause)

    def lead(self, cause: pb.Cause) -> bool:
        """Try to commit this slot's round. A failure loses nothing: the slots are resent."""
        slot = self._led_slot = self.slot
        try:
            return self._propose_to_witnesses(slot, cause)
        except (RefusalError, LedgerError) as error:
            beaten = isinstance(error, ConflictError) or (
                isinstance(error, RefusalError) and error.reason is Reason.SLOT_TAKEN
            )
            if not beaten:
                self._note_failure(slot, error)
            return False

    def commit(self, commitments: Sequence[pb.Commitment]) -> None:
        """Post the plant's commitments, as its steward. Raises RefusalError or LedgerError."""
        market, keys = self.market, {self.member: self._key}
        sequence = market.commitments.posts + 1
        self._ledger.submit(
            Kind.PLANT, sign_commitments(market.roster.id, sequence, commitments, keys)
        )

    def _pass_prices(self) -> None:
        if not (self.home and self.home.assets):  # a program that only posts may give no home
            return
        slot = self.slot
        if not any(asset.needs_prices for asset in self.home.assets):
            if not self.home.heater:
                return
            slot -= slot % max(_HEATER_PRICES_S // self.market.roster.slot_seconds, 1)
        prices = self.market.prices_around(slot)
        with self.home.lock:
            self.home.take_prices(prices)

    def _pass_books(self) -> None:
        if self.home and (takers := [each for each in self.home.assets if each.needs_books]):
            with suppress(RefusalError, LedgerError):  # the next round brings them again
                books = read_books(self._ledger)
                with self.home.lock:
                    for asset in takers:
                        asset.take_books(books, self.member)

    def _propose_to_witnesses(self, slot: int, cause: pb.Cause) -> bool:
        """Propose a round, and again with any readings that only an endorser was given."""
        handed: list[bytes] = []
        retries = 0
        while True:
            try:
                return self._propose(slot, cause, handed)
            except RefusalError as refusal:
                if refusal.reason is not Reason.WITNESSED:
                    raise
                words, readings = handed_readings(refusal)
                if retries >= (_WITNESSED_RETRIES if readings else 1):
                    raise RefusalError(Reason.WITNESSED, words) from None
                handed, retries = handed + readings, retries + 1

    def _propose(self, slot: int, cause: pb.Cause, handed: Sequence[bytes]) -> bool:
        roster, rival_before = self.market.roster, self._rival
        readings = self._collect(slot)
        if handed:  # a round holds no more readings than there are members
            readings += handed
            unrecorded = [self.market.first_unrecorded_slot(m) for m in range(len(roster))]
            unsound = {r.position for r in screen_readings(readings, slot, roster, unrecorded)[1]}
            readings = [each for position, each in enumerate(readings) if position not in unsound]
        rival = self._rival
        outranked = rival != rival_before and rival.turn_s < self._turn_time_s(self.member, slot)
        if self.market.last_round.slot >= slot:
            return False  # a round that loses the race would still take up room on the ledger
        if outranked and rival.slot == slot:
            # It gets another turn, or a neighbour that reads and never leads could stop its rounds.
            self._led_slot, self._stood_down_s = 0, self._clock.time_s()
            return False
        if len(readings) < majority(len(roster.voters(slot))):
            raise RefusalError(Reason.NO_QUORUM, f"only {len(readings)} members answered")
        proposal = pb.Round(slot=slot, cause=cause, readings=readings)
        payload = sign_round(roster.id, proposal, {self.member: self._key})
        for refused in self._ledger.submit(Kind.ROUND, payload).event.round.refused:
            _log.warning("%s: %s", self.member_id, describe_refused(refused, roster))
        return True

    def _note_failure(self, slot: int, error: Exception) -> None:
        """Remember a failed round. Only the first of a run is logged, to spare the SD card."""
        if self._failed_slot <= self.market.last_round.slot:
            _log.warning("%s: a round failed: %s", self.member_id, error)
        self._failed_slot = slot

    def _sign(self, slot: int) -> bytes | None:
        roster = self.market.roster
        first_slot = self.market.first_unrecorded_slot(self.member)
        end_slot = min(first_slot + MAX_READING_SLOTS, roster.leave_slots[self.member], slot)
        series = self.home.backlog.series(first_slot, end_slot)
        if not (series.pv_milliwh or roster.is_member(self.member, slot - 1)):
            return None
        balance, offer = self.home.position(slot)
        reading = pb.Reading(
            member=self.member,
            signed_in_slot=slot,
            series=series.to_record(),
            balance_milliwh=balance,
            offer=offer,
        )
        if slot >= roster.format_2_from_slot and (battery := self.home.battery_offer(slot)):
            reading.battery_offer = battery.SerializeToString()
        signed = sign_reading(roster.id, reading, self._key)
        self._signed = _Signed(slot, balance, signed, self.home.offer_shape(slot))
        return self._signed.reading

    def _turn_time_s(self, member: int, slot: int, turns: int = 1) -> float:
        members, seconds = len(self.market.roster), self._slot_seconds
        return slot * seconds + turn_delay_s(member, members, slot, seconds, turns * self._turn_s)

    def _cause(self, slot: int) -> pb.Cause | None:
        market = self.market
        roster, last = market.roster, market.last_round
        if slot <= last.slot or slot == self._led_slot or not market.reachable:
            return None
        if not roster.is_member(self.member, slot - 1):
            return None
        commitments = market.commitments.open
        if last.call_end_slot or (commitments and call_at(commitments, slot)):
            return pb.CAUSE_CALL
        parameters = roster.parameters(slot)
        if parameters.trigger == pb.TRIGGER_PERIODIC:
            return pb.CAUSE_PERIODIC
        balance = None
        if parameters.trigger == pb.TRIGGER_PAPER or last.had_offers or last.had_discharge_offers:
            with self.home.lock:
                balance = self.home.balance_milliwh(slot)
        if balance is not None and balance_has_moved(
            parameters, balance, self._reported_milliwh, last.had_offers, last.had_discharge_offers
        ):
            return pb.CAUSE_DELTA
        # A neighbour's round has come to nothing: find out whether the order still stands.
        in_doubt = last.slot < self._rival.slot < slot and (
            self.order_w or self.battery_order.power_w
        )
        if in_doubt or slot - last.slot >= roster.heartbeat_slots:
            return pb.CAUSE_HEARTBEAT
        if self.home.assets and self._assets_want_round(slot, last.slot):
            return pb.CAUSE_HEARTBEAT
        if last.more_to_settle or len(self.home.backlog) >= MAX_READING_SLOTS:
            return pb.CAUSE_BACKLOG
        return None

    def _assets_want_round(self, slot: int, last_slot: int) -> bool:
        is_declined = self.order_w and self.home.declines_order(self._clock.time_s())
        if is_declined or self._has_new_offer(slot):
            return True
        time_s, since_s = slot * self._slot_seconds, (slot - last_slot) * self._slot_seconds
        return any(asset.wants_round(time_s, since_s) for asset in self.home.assets)

    def _has_new_offer(self, slot: int) -> bool:
        """Whether a car has begun to offer, or the order in force answers other loads' offers."""
        with self.home.lock:
            shape = self.home.offer_shape(slot)
        if shape is None or shape == self._reported_shape:
            return False
        added = shape - self._reported_shape
        return bool(self.order_w) or any(load.comes_and_goes for load, _ in added)

    def _collect(self, slot: int) -> list[bytes]:
        """The readings of the members, and of former ones whose last slots are not recorded."""
        roster = self.market.roster
        others = [
            member_id
            for member, member_id in enumerate(roster.member_ids)
            if member != self.member
            and roster.join_slots[member] < slot
            and self.market.is_awaited(member)
        ]
        readings = [self.reading(), *self._neighbours.collect(slot, others)]
        # The contract would refuse an oversized reading too, but the ledger would keep it.
        return [reading for reading in readings if reading and len(reading) <= MAX_READING_BYTES]

    def _take_result(self, result: pb.RoundResult) -> None:
        present = self.member < len(result.present) and result.present[self.member]
        if present and result.slot == self._signed.slot:
            self._reported_milliwh = self._signed.balance_milliwh
            self._reported_shape = self._signed.shape or frozenset()
        with self.home.lock:
            self.home.backlog.forget_before(self.market.first_unrecorded_slot(self.member))
