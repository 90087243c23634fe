"""A node's self-test. It changes nothing and commands no device, so the node may be running."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from time import monotonic, sleep
from typing import NamedTuple

from deltagrid_chaincode.readings import open_reading
from deltagrid_chaincode.refusal import RefusalError
from deltagrid_chaincode.signing import public_bytes
from deltagrid_network.ledger import LedgerError

from ..agent.market_view import MarketView
from ..devices.clock import GuardedClock, SystemClock
from ..devices.device import Device
from ..iec61850.certificates import expires_s
from ..iec61850.neighbours import MmsNeighbours
from ..model.errors import InputError
from ..model.measurement import COMMANDED_ROLES
from ..model.section import AssetSettings
from ..plugins.registry import choose, load
from .credentials import Credentials, read_peers
from .equipment import open_broker, open_devices
from .ledgers import open_ledger
from .membership import check_membership, trading_peers
from .settings import NodeConfig

__all__ = ["Finding", "check_node"]

_WAIT_S = 3
_LEAST_FREE_MB = 100


class Finding(NamedTuple):
    """The result of one check in the self-test."""

    subject: str
    passed: bool
    detail: str


def check_node(config: NodeConfig) -> Iterator[Finding]:
    settings = config.settings
    credentials = Credentials.read(settings.keys)
    clock = GuardedClock(SystemClock(), 0, settings.timing.synchronized_file)
    days_left = (expires_s(credentials.identity.certificate_pem) - clock.time_s()) / 86_400
    yield Finding("keys", days_left > 0, f"the certificate has {days_left:.0f} days left")
    yield _check_data_folder(config)
    with ExitStack() as cleanup:
        if broker := open_broker(settings, visitor=True):
            cleanup.callback(broker.close)
            connected = _eventually(lambda: broker.connected)
            yield Finding("mqtt", connected, "connected" if connected else "cannot connect")
        for device in open_devices(settings, clock, broker, []):
            with closing(device.driver):
                yield _check_device(device, config)
    yield from _check_assets(config)
    yield from _check_plugins(config)
    try:
        yield from _check_market(config, credentials, clock)
    except (LedgerError, InputError, RefusalError) as error:
        yield Finding("ledger", False, str(error))
    problem = clock.problem()
    yield Finding("clock", problem is None, problem or "plausible")


def _eventually(condition: Callable[[], object]) -> bool:
    deadline = monotonic() + _WAIT_S
    while not (met := bool(condition())) and monotonic() < deadline:
        sleep(0.1)
    return met


def _check_data_folder(config: NodeConfig) -> Finding:
    data = config.settings.data.absolute()
    existing = next(folder for folder in (data, *data.parents) if folder.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        return Finding("data", False, f"{existing} is not a folder that this user can write")
    disk = os.statvfs(existing)
    free_mb = disk.f_bavail * disk.f_frsize / 1e6
    return Finding("data", free_mb > _LEAST_FREE_MB, f"{free_mb:,.0f} MB free in {data}")


def _check_device(device: Device, config: NodeConfig) -> Finding:
    subject, driver = f"device {device.settings.id}", device.driver
    _eventually(lambda: device.read(fresh=True))
    if device.measurement is None:
        return Finding(subject, False, device.status().problem or "no answer")
    values = device.measurement._asdict()
    if invalid := sorted(name for name in driver.mapped if values[name] is None):
        return Finding(subject, False, f"gives no believable value for {', '.join(invalid)}")
    if lacking := _lacking(device, config):
        return Finding(subject, False, lacking)
    shown = ", ".join(f"{name} {value:g}" for name, value in values.items() if value is not None)
    orders = f"; orders by {driver.commands_by}" if driver.commands_by else ""
    return Finding(subject, True, f"{shown}; read by {driver.reads_by}{orders}")


def _lacking(device: Device, config: NodeConfig) -> str | None:
    """What the agent needs of a device to control it, and does not have."""
    role, asset = device.settings.role, _listed_roles(config).get(device.settings.role)
    if role != "heater" and asset is None:
        return None
    if not device.driver.commands_by:
        return "has no set-point or switch, so it cannot be controlled"
    needed = asset.needed_fields(role) if asset else ()
    unmapped = [name for name in needed if name not in device.driver.mapped]
    return f"cannot be controlled until it maps {' and '.join(unmapped)}" if unmapped else None


def _listed_roles(config: NodeConfig) -> dict[str, AssetSettings]:
    assets = config.community.member(config.settings.member).assets
    return {role: asset for kind, asset in assets.items() for role in kind.roles}


def _check_assets(config: NodeConfig) -> Iterator[Finding]:
    listed, present = _listed_roles(config), [device.role for device in config.settings.devices]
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


def _check_market(
    config: NodeConfig, credentials: Credentials, clock: GuardedClock
) -> Iterator[Finding]:
    with closing(open_ledger(config.settings.ledger)) as ledger:
        market = MarketView(ledger)
    roster, last = market.roster, market.last_round
    check_membership(config, roster, "")
    member, slot = roster.number(config.settings.member), int(clock.time_s() // roster.slot_seconds)
    if roster.key(member, slot) != public_bytes(credentials.signing_key):
        raise InputError("the ledger has another key for this member")
    if last.number:
        clock.note_ledger_time((last.slot - 1) * roster.slot_seconds)
    yield Finding("ledger", True, f"{roster.charter.name}, {last.number} rounds")
    peers = trading_peers(read_peers(config.settings.cards), market, member)
    others = [roster.member_ids[other] for other in roster.members_at(slot) if other != member]
    with closing(MmsNeighbours(credentials.identity, lambda: peers, _WAIT_S)) as neighbours:
        readings = [open_reading(signed) for signed in neighbours.collect(slot, others)]
    answered = {roster.member_ids[r.member] for r in readings if r.member < len(roster)}
    silent = [
        name if name in peers else f"{name} (no card)" for name in others if name not in answered
    ]
    detail = f"{len(answered)} of {len(others)} answer"
    yield Finding(
        "neighbours", not silent, f"{detail}; not {', '.join(silent)}" if silent else detail
    )
