"""`network status`: how a local network, or one home and its neighbours, are doing."""

import shutil
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from fabric_protos.common import common_pb2 as common
from fabric_protos.peer.lifecycle import lifecycle_pb2 as lifecycle

from deltagrid_chaincode.refusal import RefusalError
from deltagrid_network.fabric import CHAINCODE
from deltagrid_network.fabric.channel import endorsement_rule
from deltagrid_network.fabric.gateway import Gateway
from deltagrid_network.fabric.home import FabricHome
from deltagrid_network.fabric.identities import days_left
from deltagrid_network.fabric.joining import config_block
from deltagrid_network.fabric.ledger import height_of
from deltagrid_network.fabric.membership import Membership, answering_orderers
from deltagrid_network.fabric.peers import Peers
from deltagrid_network.fabric.profile import Profile
from deltagrid_network.ledger import LedgerError

from ..model.errors import InputError
from .home import fabric_in
from .local_fabric import LocalFabric, is_local_network
from .renewal import WARNING_DAYS

__all__ = ["Health", "HomeHealth", "check_health"]

_ASK_S = 5
_TOLERATED_LAG_BLOCKS = 5
_SAMPLED_BLOCKS = 1500  # about a day, at a round a minute
_SHORTEST_SAMPLE_S = 3600  # or a new network's first blocks would pass for its pace
_DAY_S = 86_400


@dataclass
class HomeHealth:
    """The state of one home. What cannot be seen from this machine is None."""

    name: str
    processes: dict[str, bool] | None = None
    height: int | None = None
    serves_contract: bool = False
    certificate_days: float | None = None
    disk_years: float | None = None


@dataclass
class Health:
    """The state of a network and its homes, and the problems that were found."""

    homes: list[HomeHealth] = field(default_factory=list)
    consensus: str | None = None
    quorum: dict[str, dict[str, int]] = field(default_factory=dict)
    contract_version: str | None = None
    block_bytes_per_day: int | None = None
    problems: list[str] = field(default_factory=list)


def check_health(folder: Path) -> Health:
    local = LocalFabric(folder) if is_local_network(folder) else None
    own = local.homes if local else [fabric_in(folder)]
    if not own[0].profile_path.exists():
        raise InputError(f"{folder}: is in no network yet; run `network join`")
    profile, health = Profile.read(own[0].profile_path), Health()
    with closing(Peers(profile)) as peers, ThreadPoolExecutor() as pool:
        health.homes = list(pool.map(_ask, [peers.gateway(p.msp_id) for p in profile.peers]))
        best = max(health.homes, key=lambda home: home.height or 0)
        try:
            if best.height:
                _read_channel(health, peers.gateway(best.name), best.height)
        except LedgerError as error:
            health.problems.append(f"the channel cannot be read: {error}")
    rows = {home.name: home for home in health.homes}
    for home in [*own, *([local.auditor] if local else [])]:
        row = rows.get(home.msp_id, HomeHealth(home.msp_id))
        _check_certificates(health, row, home)
        if local and home in own:
            row.processes = {r: bool(p.pid) for r, p in local.network.processes(home).items()}
        if home.placement.peer_port:
            row.disk_years = _disk_years(health, home, own)
    for row in health.homes:
        health.problems += _problems(row, best.height or 0)
    return health


def _ask(gateway: Gateway) -> HomeHealth:
    row = HomeHealth(gateway.endpoint.msp_id)
    with suppress(LedgerError, RefusalError):
        row.height = height_of(gateway, _ASK_S)
        row.serves_contract = bool(gateway.evaluate(CHAINCODE, [b"status"], _ASK_S))
    return row


def _read_channel(health: Health, gateway: Gateway, height: int) -> None:
    channel = Membership.of_block(config_block(gateway, _ASK_S))
    members = {o.msp_id for o in channel.homes}
    if members != {home.name for home in health.homes}:
        health.problems.append("the connection profile is out of date; run `network join`")
    answering = answering_orderers(channel.orderers)
    health.problems += [
        f"{o.msp_id}'s orderer does not answer"
        for o in channel.orderers
        if o.msp_id not in answering
    ]
    serving = sum(home.serves_contract for home in health.homes if home.name in members)
    endorsers = endorsement_rule(channel.group)[0]
    health.consensus = channel.terms.consensus
    health.quorum = {
        "orderers": {"up": len(answering), "needed": channel.quorum, "of": len(channel.orderers)},
        "endorsers": {"up": serving, "needed": endorsers, "of": len(members)},
    }
    for kind, count in health.quorum.items():
        if count["up"] < count["needed"]:
            health.problems.append(f"no quorum: {count['up']} {kind} of {count['needed']} needed")
    health.block_bytes_per_day = _bytes_per_day(gateway, height)
    query = lifecycle.QueryChaincodeDefinitionArgs(name=CHAINCODE).SerializeToString()
    answer = gateway.evaluate("_lifecycle", [b"QueryChaincodeDefinition", query], _ASK_S)
    health.contract_version = lifecycle.QueryChaincodeDefinitionResult.FromString(answer).version


def _bytes_per_day(gateway: Gateway, height: int) -> int:
    size_bytes, first_s = 0, time.time()
    for block in gateway.blocks(max(height - _SAMPLED_BLOCKS, 0), height - 1):
        if not size_bytes:
            payload = common.Envelope.FromString(block.data.data[0]).payload
            header = common.Payload.FromString(payload).header.channel_header
            first_s = common.ChannelHeader.FromString(header).timestamp.seconds
        size_bytes += block.ByteSize()
    return round(size_bytes * _DAY_S / max(time.time() - first_s, _SHORTEST_SAMPLE_S))


def _disk_years(health: Health, home: FabricHome, sharing: Sequence[FabricHome]) -> float | None:
    if not (health.block_bytes_per_day and home.data.exists()):
        return None
    # An orderer keeps the blocks again, and SmartBFT's log may hold a further copy.
    per_orderer = 2 if health.consensus == "smartbft" else 1
    copies = sum(1 + per_orderer * ("orderer" in each.roles) for each in sharing)
    return round(shutil.disk_usage(home.data).free / (copies * health.block_bytes_per_day * 365), 1)


def _check_certificates(health: Health, row: HomeHealth, home: FabricHome) -> None:
    days = home.days_left()
    if home.placement.peer_port:
        with suppress(OSError):
            days = min(days, days_left((home.folder.parent / "keys/aggregator.pem").read_bytes()))
    row.certificate_days = round(days, 1)
    if days < WARNING_DAYS:
        when = f"expire in {days:.0f} days" if days > 0 else "have expired"
        health.problems.append(f"{row.name}'s certificates {when}; run `network renew`")


def _problems(row: HomeHealth, best_height: int) -> list[str]:
    stopped = [role for role, runs in (row.processes or {}).items() if not runs]
    problems = [f"{row.name}'s {role} is not running" for role in stopped]
    if row.height is None:
        problems += [] if "peer" in stopped else [f"{row.name}'s peer does not answer"]
    elif best_height - row.height > _TOLERATED_LAG_BLOCKS:
        problems.append(f"{row.name}'s peer is {best_height - row.height} blocks behind")
    elif not row.serves_contract and "chaincode" not in stopped:
        problems.append(f"{row.name} does not serve the contract; start it, and `network join`")
    if row.disk_years is not None and row.disk_years < 1:
        problems.append(f"{row.name}'s disk will be full within a year")
    return problems
