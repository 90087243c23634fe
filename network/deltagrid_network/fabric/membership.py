"""A channel's organisations and terms, read back from its configuration."""

import re
import socket
import ssl
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from fabric_protos.common import common_pb2 as common
from fabric_protos.common import configtx_pb2 as configtx
from fabric_protos.common import configuration_pb2 as values
from fabric_protos.msp import msp_config_pb2 as msp
from fabric_protos.orderer import configuration_pb2 as ordering
from fabric_protos.orderer.etcdraft import configuration_pb2 as raft
from fabric_protos.peer.configuration_pb2 import AnchorPeers
from google.protobuf.message import DecodeError

from ..addresses import Address, is_host
from ..ledger import NotALedgerError
from .channel import (
    FIXED_ENDORSERS,
    endorsement_rule,
    is_self_governed,
    ordering_quorum,
    owner_of,
    role_rule,
)
from .organisations import Orderer, Organisation, Terms
from .wire import decode

__all__ = ["Membership", "answering_orderers"]

_CONNECT_TIMEOUT_S = 3
_UNIT_MS = {"ns": 1e-6, "us": 1e-3, "µs": 1e-3, "ms": 1, "s": 1e3, "m": 6e4, "h": 3.6e6}  # Go's


@dataclass(frozen=True)
class Membership:
    """The organisations and terms in a channel's configuration.

    Who belongs, endorses and orders is read only from what a majority governs. A self-governed
    group may hold anything that Fabric accepts, so an address or authority may read as empty.
    """

    organisations: Sequence[Organisation]
    terms: Terms
    group: configtx.ConfigGroup
    sequence: int  # updates since the genesis block

    @classmethod
    def of_block(cls, block: bytes) -> Self:
        try:
            envelope = decode(common.Envelope, decode(common.Block, block).data.data[0])
            data = decode(common.Payload, envelope.payload).data
            return cls.of(decode(configtx.ConfigEnvelope, data).config)
        except (DecodeError, LookupError, ValueError):
            raise NotALedgerError("the block does not configure a community's channel") from None

    @classmethod
    def of(cls, config: configtx.Config) -> Self:
        group = config.channel_group
        owns = {owner_of(name): own for name, own in group.groups["Application"].groups.items()}
        homes, orderers = endorsement_rule(group)[1], _orderers(group.groups["Orderer"])
        if not homes:
            raise ValueError("the channel has no homes")
        organisations = [
            Organisation(name, _authority(owns[name]), _anchor(owns[name]), orderers.get(name))
            for name in homes
        ]
        readers = sorted(set(owns) - set(homes))
        organisations += [Organisation(name, _authority(owns[name])) for name in readers]
        return cls(organisations, _terms(group), group, config.sequence)

    @property
    def homes(self) -> list[Organisation]:
        return [o for o in self.organisations if o.is_home]

    @property
    def orderers(self) -> list[Organisation]:
        return [o for o in self.organisations if o.orderer]

    @property
    def quorum(self) -> int:
        return ordering_quorum(self.terms.consensus, len(self.orderers))

    @property
    def self_governed(self) -> list[str]:
        """The organisations that can change their own entry in the channel without a majority."""
        groups = (entry for part in self.group.groups.values() for entry in part.groups.items())
        return sorted({owner_of(name) for name, own in groups if is_self_governed(own)})

    def find(self, msp_id: str) -> Organisation | None:
        return next((o for o in self.organisations if o.msp_id == msp_id), None)


def answering_orderers(organisations: Sequence[Organisation]) -> list[str]:
    """The organisations whose orderers complete a TLS handshake with this machine."""
    answering = []
    for organisation in organisations:
        if organisation.orderer:
            with suppress(OSError, ValueError):
                address = Address.parse(organisation.orderer.address)
                tls = ssl.create_default_context(cadata=organisation.authority)
                tls.verify_flags &= ~ssl.VERIFY_X509_STRICT  # the certificates are kept minimal
                tls.set_alpn_protocols(["h2"])
                with socket.create_connection(address, _CONNECT_TIMEOUT_S) as link:
                    tls.wrap_socket(link, server_hostname=address.host).close()
                answering.append(organisation.msp_id)
    return answering


def _authority(group: configtx.ConfigGroup) -> str:
    with suppress(DecodeError, IndexError):
        config = decode(msp.MSPConfig, group.values["MSP"].value).config
        return str(decode(msp.FabricMSPConfig, config).root_certs[0].decode("ascii", "ignore"))
    return ""


def _anchor(group: configtx.ConfigGroup) -> str:
    with suppress(DecodeError):
        listed = group.values["AnchorPeers"].value if "AnchorPeers" in group.values else b""
        for anchor in decode(AnchorPeers, listed).anchor_peers:
            if is_host(anchor.host) and 0 < anchor.port < 2**16:
                return str(Address(anchor.host, anchor.port))
    return ""


def _orderers(group: configtx.ConfigGroup) -> dict[str, Orderer]:
    if "Orderers" in group.values:
        return {
            c.msp_id: Orderer(
                str(Address(c.host, c.port)), c.identity.decode(), c.server_tls_cert.decode()
            )
            for c in values.Orderers.FromString(group.values["Orderers"].value).consenter_mapping
        }
    metadata = ordering.ConsensusType.FromString(group.values["ConsensusType"].value).metadata
    # A Raft consenter has no name, nor the certificate that signs blocks. This policy names them
    # in the same order, and no orderer can change it as it can its own group's endpoints.
    names = role_rule(group.policies["BlockValidation"])[1]
    return {
        name: Orderer(str(Address(c.host, c.port)), "", c.server_tls_cert.decode())
        for name, c in zip(names, raft.ConfigMetadata.FromString(metadata).consenters, strict=True)
    }


def _terms(group: configtx.ConfigGroup) -> Terms:
    settings, rules = group.groups["Orderer"].values, group.groups["Application"].policies
    endorsers = role_rule(rules[FIXED_ENDORSERS])[0] if FIXED_ENDORSERS in rules else None
    timeout = ordering.BatchTimeout.FromString(settings["BatchTimeout"].value).timeout
    return Terms(
        "smartbft" if "Orderers" in settings else "raft",
        endorsers,
        ordering.BatchSize.FromString(settings["BatchSize"].value).max_message_count,
        round(sum(float(n) * _UNIT_MS[unit] for n, unit in re.findall(r"([\d.]+)(\D+)", timeout))),
    )
