"""A node's self-test. It changes nothing and commands no device, so the node may be running."""

import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from time import monotonic, sleep
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from deltagrid_chaincode.readings import open_reading
from deltagrid_chaincode.refusal import RefusalError
from deltagrid_chaincode.signing import public_bytes
from deltagrid_network.ledger import Ledger, LedgerError

from ..agent.market_view import MarketView
from ..devices.clock import GuardedClock, SystemClock
from ..devices.device import Device
from ..iec61850.binding import look_up
from ..iec61850.neighbours import MmsNeighbours
from ..model.daylight import Daylight
from ..model.errors import InputError
from ..model.measurement import COMMANDED_ROLES
from ..model.section import AssetSettings
from ..plugins.registry import choose, load
from .certificates import survey
from .credentials import Credentials, read_peers
from .device_check import DeviceCheck
from .disks import LEAST_FREE_MB, free_mb, nearest_existing, written_folders
from .equipment import open_broker, open_devices
from .ledgers import open_ledger
from .membership import check_membership, trading_peers
from .price_gaps import PriceGaps
from .price_inbox import PriceInbox
from .problem_socket import ask_online_devices, ask_running_node
from .problems import Facts, list_problems
from .settings import NodeConfig
from .steward import Posting, price_doubts
from .store import STORE_FILE, Checkpoint
from .tariff_history import TariffHistory

__all__ = ["Finding", "check_node"]

_WAIT_S = 3


class Finding(NamedTuple):
    """The result of one check in the self-test."""

    subject: str
    passed: bool
    detail: str


def check_node(config: NodeConfig) -> Iterator[Finding]:
    """The findings of the self-test, and then one for each of the node's problems."""
    settings = config.settings
    credentials = Credentials.read(settings.keys)
    clock = GuardedClock(SystemClock(), 0, settings.timing.synchronized_file)
    facts = Facts(config, credentials, clock.time_s(), written_folders(settings))
    # First, since the tests below may disturb a device that takes only one connection.
    running, read_by_node = ask_running_node(settings.data), ask_online_devices(settings.data)
    if running is None:
        _recall(facts, clock)
    facts.certificates = survey(settings)
    yield Finding("keys", *facts.certificates.summary(clock.time_s()))
    try:
        look_up(settings.aggregator.listen.host, _WAIT_S)
    except OSError as error:
        yield Finding("aggregator", False, f"cannot listen: {error}")
    yield _check_data_folder(config)
    with ExitStack() as cleanup:
        if broker := open_broker(settings, visitor=True):
            cleanup.callback(broker.close)
            connected = _eventually(lambda: broker.connected)
            yield Finding("mqtt", connected, "connected" if connected else "cannot connect")
        devices = open_devices(settings, clock, broker, [])
        for device in devices:
            cleanup.callback(device.driver.close)
        yield from _check_devices(facts, devices, read_by_node)
    yield from _check_assets(config)
    for finding in _check_plugins(config):
        if not finding.passed:
            facts.noted.append(("plugin", f"{finding.subject}: {finding.detail}"))
        yield finding
    try:
        yield from _check_market(facts, clock)
    except (LedgerError, InputError, RefusalError) as error:
        facts.noted.append(("ledger", str(error)))
        yield Finding("ledger", False, str(error))
    facts.noted.append(("clock", problem := clock.problem()))
    yield Finding("clock", problem is None, problem or "plausible")
    problems = list_problems(facts) if running is None else running
    source = "the store and the ledger show" if running is None else "the running node has"
    yield Finding("problems", not problems, f"{source} {len(problems) or 'none'}")
    yield from (Finding(f"problem {kind}", False, text) for kind, text in problems)


def _recall(facts: Facts, clock: GuardedClock) -> None:
    """Take what a node that is not running had saved."""
    path = facts.config.settings.data / STORE_FILE
    if not os.access(path, os.F_OK):
        return
    # Even a reader would make a journal, which the node's user might then not own.
    mode = "mode=ro" if path.with_name(f"{path.name}-wal").exists() else "immutable=1"
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)) as store:
            row = store.execute("SELECT json FROM checkpoint").fetchone()
        if row:
            saved = TypeAdapter(Checkpoint).validate_json(row[0])
            facts.gaps, clock.latest_s = saved.backlog.gaps.latest, saved.time_s
    except (sqlite3.Error, ValidationError):
        facts.noted.append(("store", f"{path} is damaged or cannot be read"))


def _eventually(condition: Callable[[], object]) -> bool:
    deadline = monotonic() + _WAIT_S
    while not (met := bool(condition())) and monotonic() < deadline:
        sleep(0.1)
    return met


def _check_data_folder(config: NodeConfig) -> Finding:
    data = config.settings.data.absolute()
    existing = nearest_existing(data)
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        return Finding("data", False, f"{existing} is not a folder that this user can write")
    room_mb = free_mb(data)
    return Finding("data", room_mb >= LEAST_FREE_MB, f"{room_mb:,.0f} MB free in {data}")


def _check_devices(facts: Facts, devices: list[Device], read_by_node: list[str]) -> list[Finding]:
    community = facts.config.community
    daylight = Daylight(community.zone, community.latitude, community.longitude)
    results = DeviceCheck(
        devices,
        _listed_roles(facts.config),
        wait_s=_WAIT_S,
        is_dark=daylight.is_dark(facts.time_s),
        read_by_node=read_by_node,
    ).run()
    facts.devices = [device.status() for device in devices]
    return [Finding(f"device {d.settings.id}", *r) for d, r in zip(devices, results, strict=True)]


def _listed_roles(config: NodeConfig) -> dict[str, AssetSettings]:
    assets = config.community.member(config.settings.member).assets
    return {role: asset for kind, asset in assets.items() for role in kind.roles}


def _check_assets(config: NodeConfig) -> Iterator[Finding]:
    listed, present = _listed_roles(config), [device.role for device in config.settings.devices]
    if "pv" in listed and "pv" not in present:
        yield Finding("pv", False, 'the community lists curtailment, but no device has role = "pv"')
    for role in COMMANDED_ROLES:
        if role in listed and role not in present:
            detail = f'the community lists one, but no device has role = "{role}"'
            yield Finding(role, False, detail)
        if role in present and role not in listed and role != "battery":  # that may be metered only
            detail = f"it is never used until {config.settings.community} lists it"
            yield Finding(role, False, detail)


def _check_plugins(config: NodeConfig) -> Iterator[Finding]:
    for choice in choose(config.settings.plugin, config.path):
        try:
            choice.settings(plugin := load(choice.name))
        except InputError as error:
            yield Finding(f"plugin {choice.name}", False, str(error))
        else:
            yield Finding(f"plugin {choice.name}", True, f"version {plugin.version}")


def _try_prices(
    config: NodeConfig, market: MarketView, ledger: Ledger, slot: int
) -> list[tuple[str, str | None]]:
    """What the steward's node would say of its prices."""
    settings = config.settings
    inbox = PriceInbox(settings.prices, settings.data, None) if settings.prices else None
    posting = Posting(
        market, slot, ledger, config.community, inbox, TariffHistory(settings.data).seen
    )
    noted = [("prices-not-taken", inbox.problem if inbox else None)]
    try:
        posting.read_tariff()
    except InputError as error:
        noted.append(("prices-not-posted", f"prices could not be posted: {error}"))
    doubts = price_doubts(config.community, inbox)
    return [*noted, ("prices-kept", posting.kept), ("prices-doubtful", doubts)]


def _check_market(facts: Facts, clock: GuardedClock) -> Iterator[Finding]:
    config, credentials = facts.config, facts.credentials
    with closing(open_ledger(config.settings.ledger)) as ledger:
        market = MarketView(ledger)
        roster, last = market.roster, market.last_round
        check_membership(config, roster, "")
        facts.time_s = clock.time_s()
        member, slot = roster.number(config.settings.member), facts.slot
        facts.market, facts.price_gaps = market, PriceGaps(roster.slot_seconds)
        facts.price_gaps.refresh(ledger, market, slot)
        if roster.steward(last.slot) == member:
            facts.noted += _try_prices(config, market, ledger, slot)
    if roster.key(member, slot) != public_bytes(credentials.signing_key):
        yield Finding("ledger", False, "the ledger has another key for this member")
        return
    if last.number:
        clock.note_ledger_time((last.slot - 1) * roster.slot_seconds)
    yield Finding("ledger", True, f"{roster.charter.name}, {last.number} rounds")
    slot = int(clock.time_s() // roster.slot_seconds)  # neighbours sign only for the present
    peers = trading_peers(read_peers(config.settings.cards), market, member)
    others = [roster.member_ids[other] for other in roster.members_at(slot) if other != member]
    with closing(MmsNeighbours(credentials.identity, lambda: peers, _WAIT_S)) as neighbours:
        readings = [open_reading(signed) for signed in neighbours.collect(slot, others)]
    answered = {roster.member_ids[r.member] for r in readings if r.member < len(roster)}
    causes = {name: "no card" for name in others if name not in peers} | neighbours.causes
    silent = [
        f"{name} ({causes.get(name, 'no reading in time')})"
        for name in others
        if name not in answered
    ]
    detail = f"{len(answered)} of {len(others)} answer"
    yield Finding(
        "neighbours", not silent, f"{detail}; not {', '.join(silent)}" if silent else detail
    )
