"""`network status`: how a local network, or one home and its neighbours, are doing."""

import shutil
import statistics
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from fabric_protos.common import common_pb2 as common
from fabric_protos.msp.identities_pb2 import SerializedIdentity
from fabric_protos.peer.lifecycle import lifecycle_pb2 as lifecycle
from google.protobuf.message import DecodeError

from deltagrid_chaincode.refusal import RefusalError
from deltagrid_network.fabric import CHAINCODE
from deltagrid_network.fabric.errors import AccessDeniedError
from deltagrid_network.fabric.gateway import Gateway
from deltagrid_network.fabric.home import FabricHome
from deltagrid_network.fabric.identities import days_left
from deltagrid_network.fabric.joining import config_block
from deltagrid_network.fabric.ledger import height_of
from deltagrid_network.fabric.lifetimes import warning_days
from deltagrid_network.fabric.membership import Membership
from deltagrid_network.fabric.peers import Peers
from deltagrid_network.fabric.profile import Profile
from deltagrid_network.ledger import LedgerError

from ..model.errors import InputError
from .home import fabric_in
from .liveness import ASK_S, Liveness, in_parallel
from .local_fabric import LocalFabric, is_local_network

__all__ = ["Health", "HomeHealth", "check_health"]

_LEAST_BFT_ORDERERS = 4
_SAMPLED_BLOCKS = 1500  # about a day, at a round a minute
_SHORTEST_SAMPLE_S = 3600  # or a new network's first blocks would pass for its pace
_SAMPLING_S = 30
_USUAL_BLOCK_BYTES = 2**17  # far more than a round takes
_RARE_DAYS = 30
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
    """The state of a network and its homes. Problems fail the check, and notices do not."""

    homes: list[HomeHealth] = field(default_factory=list)
    consensus: str | None = None
    quorum: dict[str, dict[str, int]] = field(default_factory=dict)
    contract_version: str | None = None
    block_bytes_per_day: int | None = None
    problems: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def check_health(folder: Path) -> Health:
    local = LocalFabric(folder) if is_local_network(folder) else None
    own = local.homes if local else [fabric_in(folder)]
    if not own[0].profile_path.exists():
        raise InputError(f"{folder}: is in no network yet; run `network join`")
    profile, health = Profile.read(own[0].profile_path), Health()
    channel = None
    with closing(Peers(profile)) as peers:
        asked = in_parallel(_ask, [peers.gateway(p.msp_id) for p in profile.peers])
        health.homes = [row for row, _ in asked]
        if deniers := [row.name for row, is_denied in asked if is_denied]:
            health.problems.append(
                f"{profile.signer.msp_id} may not read the ledger of {', '.join(deniers)}"
            )
        try:
            if any(row.height for row in health.homes):
                channel = _check_channel(health, peers, profile, [home.msp_id for home in own])
        except (LedgerError, DecodeError) as error:
            health.problems.append(f"the channel cannot be read: {error}")
    auditor = local.auditor if local else None
    readers = [auditor] if auditor and channel and channel.find(auditor.msp_id) else []
    rows = {home.name: home for home in health.homes}
    for home in [*own, *readers]:
        row = rows.get(home.msp_id, HomeHealth(home.msp_id))
        _check_certificates(health, row, home)
        if local and home in own:
            row.processes = {r: bool(p.pid) for r, p in local.network.processes(home).items()}
        if home.placement.peer_port:
            row.disk_years = _disk_years(health, home, own)
    for row in health.homes:
        health.problems += [] if row.name in deniers else _problems(row)
    return health


def _ask(gateway: Gateway) -> tuple[HomeHealth, bool]:
    """A home's row, and whether its peer denied access."""
    row = HomeHealth(gateway.endpoint.msp_id)
    try:
        row.height = height_of(gateway, ASK_S) or None
        row.serves_contract = bool(gateway.evaluate(CHAINCODE, [b"status"], ASK_S))
    except (LedgerError, RefusalError) as error:
        return row, isinstance(error, AccessDeniedError)
    return row, False


def _check_channel(health: Health, peers: Peers, profile: Profile, own: list[str]) -> Membership:
    heights = {row.name: row.height for row in health.homes if row.height}
    best = peers.gateway(max(heights, key=heights.__getitem__))
    channel = Membership.of_block(config_block(best, ASK_S))
    health.consensus = channel.terms.consensus
    members = {o.msp_id: o.peer for o in channel.homes}
    known = {peer.msp_id: peer.address for peer in profile.peers}
    addressed = {name for name, address in members.items() if address}
    moved = [n for n in addressed - {*heights, *own} if known.get(n) != members[n]]
    if moved or set(known) - set(members):
        health.problems.append("the connection profile is out of date; run `network join`")
    liveness = Liveness(channel, peers, profile.signer)
    liveness.compare_blocks(heights)
    serving = {row.name for row in health.homes if row.serves_contract} & liveness.level
    # A home that has withdrawn its address can be asked only through a gateway.
    unlisted = set(members) - addressed - set(known) if serving else set()
    liveness.follow_links(serving.intersection(members) | unlisted, own)
    health.quorum = liveness.quorum
    health.problems += liveness.problems + liveness.shortfalls
    health.notices += liveness.notices + _notices(channel)
    health.block_bytes_per_day = _bytes_per_day(best, heights[best.endpoint.msp_id])
    query = lifecycle.QueryChaincodeDefinitionArgs(name=CHAINCODE).SerializeToString()
    answer = best.evaluate("_lifecycle", [b"QueryChaincodeDefinition", query], ASK_S)
    health.contract_version = lifecycle.QueryChaincodeDefinitionResult.FromString(answer).version
    return channel


def _notices(channel: Membership) -> list[str]:
    notices = [f"{o.msp_id} has withdrawn its peer's address" for o in channel.homes if not o.peer]
    if names := channel.self_governed:
        notices.append(
            f"without a majority, {', '.join(names)} can change their own entry in the channel; "
            "propose `network secure-channel`"
        )
    if channel.terms.consensus == "smartbft" and len(channel.orderers) < _LEAST_BFT_ORDERERS:
        notices.append(
            f"with {len(channel.orderers)} orderers, SmartBFT does not survive one that lies; "
            f"it needs {_LEAST_BFT_ORDERERS}"
        )
    return notices


def _bytes_per_day(gateway: Gateway, height: int) -> int | None:
    """The pace at which the latest blocks were added; None if they cannot be read in time.

    A block has only the time that its author claims. So each author's first block gives one
    estimate, and the median counts. What is outsized counts as a rare event, and not as a pace.
    """
    usual_bytes = outsized_bytes = 0
    starts: dict[str, tuple[int, int]] = {}  # by author: the time, and the bytes before it
    try:
        for block in gateway.blocks(max(height - _SAMPLED_BLOCKS, 0), height - 1, _SAMPLING_S):
            with suppress(DecodeError, IndexError):
                author, time_s = _claim(block)
                starts.setdefault(author, (time_s, usual_bytes))
            usual_bytes += min(size_bytes := block.ByteSize(), _USUAL_BLOCK_BYTES)
            outsized_bytes += max(size_bytes - _USUAL_BLOCK_BYTES, 0)
    except LedgerError:
        return None
    paces = [
        (usual_bytes - before_bytes) * _DAY_S / max(time.time() - time_s, _SHORTEST_SAMPLE_S)
        for time_s, before_bytes in starts.values()
    ]
    return round(statistics.median(paces) + outsized_bytes / _RARE_DAYS) if paces else None


def _claim(block: common.Block) -> tuple[str, int]:
    """Who sent a block's first transaction, and the time that it states."""
    payload = common.Envelope.FromString(block.data.data[0]).payload
    header = common.Payload.FromString(payload).header
    creator = common.SignatureHeader.FromString(header.signature_header).creator
    time_s = common.ChannelHeader.FromString(header.channel_header).timestamp.seconds
    return SerializedIdentity.FromString(creator).mspid, time_s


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
    if days < warning_days(home):
        when = f"expire in {days:.0f} days" if days > 0 else "have expired"
        health.problems.append(f"{row.name}'s certificates {when}; run `network renew`")


def _problems(row: HomeHealth) -> list[str]:
    stopped = [role for role, runs in (row.processes or {}).items() if not runs]
    problems = [f"{row.name}'s {role} is not running" for role in stopped]
    if row.height is None:
        problems += [] if "peer" in stopped else [f"{row.name}'s peer does not answer"]
    elif not row.serves_contract and "chaincode" not in stopped:
        problems.append(f"{row.name} does not serve the contract; start it, and `network join`")
    if row.disk_years is not None and row.disk_years < 1:
        problems.append(f"{row.name}'s disk will be full within a year")
    return problems
