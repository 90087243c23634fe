"""The one list of a node's problems, made from what is known of it at one moment."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from deltagrid_chaincode.signing import public_bytes

from ..agent.gaps import Gap
from ..agent.market_view import MarketView
from ..model.problems import KINDS, Problem
from ..model.status import DeviceStatus
from ..model.times import local_text
from .certificates import Certificates
from .credentials import Credentials
from .disks import LEAST_FREE_MB, free_mb
from .price_gaps import PriceGaps
from .settings import NodeConfig

__all__ = ["Facts", "list_problems"]

_DAY_S = 86_400
_SILENT_METER_S = 600
_AWAITED_S = 6 * 3600
_LONG_GAP_S = 900
_LOSS_SHOWN_S, _ESTIMATE_SHOWN_S = 7 * _DAY_S, _DAY_S
_MOST_PERIODS = 5
_KINDS_OF_TOPICS = {"prices": "prices-not-posted", "price inbox": "prices-not-taken"}


@dataclass
class Facts:
    """What is known of a node. One that is not running leaves some of it out."""

    config: NodeConfig
    credentials: Credentials
    time_s: float
    folders: Mapping[str, Path]
    noted: list[tuple[str, str | None]] = field(default_factory=list)  # a kind, and any cause
    devices: Sequence[DeviceStatus] = ()
    unmetered_s: float = 0
    gaps: Sequence[Gap] = ()
    market: MarketView | None = None
    price_gaps: PriceGaps | None = None
    certificates: Certificates = field(default_factory=Certificates)

    @property
    def slot_seconds(self) -> int:
        return self.config.community.market.slot_seconds

    @property
    def slot(self) -> int:
        return int(self.time_s // self.slot_seconds)

    def when(self, slot: int) -> str:
        return local_text(slot * self.slot_seconds, self.config.community.zone)

    def period(self, slots: range) -> str:
        return f"from {self.when(slots.start)} until {self.when(slots.stop)}"


def list_problems(facts: Facts) -> list[Problem]:
    """Every problem, in the order of their kinds."""
    found = [(_kind(topic), cause) for topic, cause in facts.noted if cause]
    found += [*_of_home(facts), *_of_certificates(facts), *_of_disks(facts), *_of_energy(facts)]
    if (market := facts.market) and market.reachable:
        found += [*_of_rounds(facts, market), *_of_members(facts, market)]
        if facts.price_gaps:
            found += _of_prices(facts, market, facts.price_gaps)
    order = list(KINDS)
    return [Problem.of(*each) for each in sorted(found, key=lambda each: order.index(each[0]))]


def _kind(topic: str) -> str:
    return topic if topic in KINDS else _KINDS_OF_TOPICS.get(topic, "other")


def _of_home(facts: Facts) -> Iterator[tuple[str, str]]:
    for device in facts.devices:
        failure = (device.problem or "").removesuffix(device.distrust or "").removesuffix("; ")
        if failure and (device.role != "pv" or device.online):  # inverters sleep at night
            yield "device", f"{device.id}: {failure}"
        if device.distrust:
            yield "distrust", f"{device.id}: {device.distrust}"
    if facts.unmetered_s > 2 * facts.slot_seconds + _SILENT_METER_S:
        yield "grid-meter", "the grid meter has given no believable reading for ten minutes or more"


def _of_certificates(facts: Facts) -> Iterator[tuple[str, str]]:
    former = []
    if market := facts.market:
        members = enumerate(market.roster.member_ids)
        former = [
            name for member, name in members if market.roster.leave_slots[member] < facts.slot
        ]
    zone = facts.config.community.zone
    return facts.certificates.problems(facts.time_s, lambda s: local_text(int(s), zone), former)


def _of_disks(facts: Facts) -> Iterator[tuple[str, str]]:
    low = []
    for name, folder in facts.folders.items():
        with suppress(OSError):  # the store or the ledger reports a disk that has failed
            if free_mb(folder) < LEAST_FREE_MB:
                low.append(f"{name} ({folder})")
    if low:
        yield "disk-low", f"under {LEAST_FREE_MB} MB of disk are free for {' and '.join(low)}"


def _of_energy(facts: Facts) -> Iterator[tuple[str, str]]:
    seconds, join_slot = facts.slot_seconds, 0
    if facts.market:
        roster = facts.market.roster
        join_slot = roster.join_slots[roster.number(facts.config.settings.member)]
    lost, estimated = [], []
    for gap in facts.gaps:
        slots = range(max(gap.first_slot, join_slot), gap.end_slot)
        is_long, age_s = len(slots) * seconds >= _LONG_GAP_S, facts.time_s - slots.stop * seconds
        # Every node starts a little after its home has joined.
        if gap.lost and age_s < _LOSS_SHOWN_S and (is_long or slots.start > join_slot) and slots:
            lost.append(slots)
        elif not gap.lost and age_s < _ESTIMATE_SHOWN_S and is_long:
            estimated.append(slots)
    if lost:
        yield "energy-lost", f"energy may be lost: no counter covers {_periods(facts, lost)}"
    if estimated:
        yield "energy-estimated", f"energy was estimated for {_periods(facts, estimated)}"


def _periods(facts: Facts, periods: Sequence[range]) -> str:
    shown = sorted(periods, key=len)[-_MOST_PERIODS:]
    text = " and ".join(facts.period(each) for each in sorted(shown, key=lambda each: each.start))
    more = len(periods) - len(shown)
    return f"the time {text}" + (f", and {more} more of no greater length" if more else "")


def _of_rounds(facts: Facts, market: MarketView) -> Iterator[tuple[str, str]]:
    roster, last = market.roster, market.last_round
    member, patience = roster.number(facts.config.settings.member), 2 * roster.heartbeat_slots
    if roster.key(member, facts.slot) != public_bytes(facts.credentials.signing_key):
        yield "key", "the ledger has another key for this member, and refuses its readings"
    elif facts.slot - last.slot > patience:
        cause = "no round has committed for two hours: too few members can reach each other"
        yield "no-rounds", f"{cause}, so settlement has stalled"
    elif last.slot - market.first_unrecorded_slot(member) > patience and market.is_awaited(member):
        cause = "the neighbours' rounds have lacked this home's readings for two hours"
        yield "readings-missing", cause


def _of_members(facts: Facts, market: MarketView) -> Iterator[tuple[str, str]]:
    roster, last = market.roster, market.last_round
    for member, name in enumerate(roster.member_ids):
        slot = market.first_unrecorded_slot(member)
        # A former member whose last slots have expired holds up no later ones.
        is_owing = max(slot, last.first_unsettled_slot) < roster.leave_slots[member]
        if is_owing and (last.slot - slot) * facts.slot_seconds > _AWAITED_S:
            cause = f"settlement waits for {name}, whose readings end at {facts.when(slot)}"
            yield "member-awaited", cause


def _of_prices(facts: Facts, market: MarketView, prices: PriceGaps) -> Iterator[tuple[str, str]]:
    def period(gap: range) -> str:
        return facts.period(gap) if gap.stop < prices.end_slot else f"from {facts.when(gap.start)}"

    roster, slot = market.roster, facts.slot
    steward = f"the steward is {roster.member_ids[roster.steward(market.last_round.slot)]}"
    if past := [gap for gap in prices.gaps if gap.start < slot]:
        periods = ", nor ".join(map(period, past[:_MOST_PERIODS]))
        yield "price-gap", f"settlement has stalled: there is no price {periods}; {steward}"
    if prices.lacks(slot):
        cause = f"the steward has posted no price for the present, {facts.when(slot)}"
        yield "no-present-price", cause
    elif gap := prices.imminent(slot):
        yield (
            "prices-running-out",
            f"prices are running out: there is none {period(gap)}; {steward}",
        )
