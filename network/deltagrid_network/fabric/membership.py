"""A channel's organisations and terms, read back from its configuration."""

import socket
import ssl
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from fabric_protos.common import common_pb2 as common
from fabric_protos.common import configtx_pb2 as configtx
from fabric_protos.common import configuration_pb2 as values
from fabric_protos.common.policies_pb2 import SignaturePolicyEnvelope
from fabric_protos.msp import msp_config_pb2 as msp
from fabric_protos.orderer import configuration_pb2 as ordering
from fabric_protos.orderer.etcdraft import configuration_pb2 as raft
from fabric_protos.peer.configuration_pb2 import AnchorPeers
from google.protobuf.message import DecodeError

from ..addresses import Address
from ..ledger import NotALedgerError
from .channel import FIXED_ENDORSERS, endorsement_rule, ordering_quorum
from .organisations import Orderer, Organisation, Terms

__all__ = ["Membership", "answering_orderers"]

_CONNECT_TIMEOUT_S = 3


@dataclass(frozen=True)
class Membership:
    """The organisations and terms in a channel's configuration.

    `channel_group(organisations, terms)` gives `group` again, except for its version numbers.
    """

    organisations: Sequence[Organisation]
    terms: Terms
    group: configtx.ConfigGroup
    sequence: int  # updates since the genesis block

    @classmethod
    def of_block(cls, block: bytes) -> Self:
        try:
            envelope = common.Envelope.FromString(common.Block.FromString(block).data.data[0])
            data = common.Payload.FromString(envelope.payload).data
            return cls.of(configtx.ConfigEnvelope.FromString(data).config)
        except (DecodeError, LookupError, ValueError):
            raise NotALedgerError("the block does not configure a community's channel") from None

    @classmethod
    def of(cls, config: configtx.Config) -> Self:
        group = config.channel_group
        members, orderers = group.groups["Application"], _orderers(group.groups["Orderer"])
        homes = endorsement_rule(group)[1]
        organisations = [
            _organisation(name, members.groups[name], orderers.get(name))
            for name in [*homes, *sorted(set(members.groups) - set(homes))]
        ]
        return cls(organisations, _terms(group), group, config.sequence)

    @property
    def homes(self) -> list[Organisation]:
        return [o for o in self.organisations if o.peer]

    @property
    def orderers(self) -> list[Organisation]:
        return [o for o in self.organisations if o.orderer]

    @property
    def quorum(self) -> int:
        return ordering_quorum(self.terms.consensus, len(self.orderers))

    def find(self, msp_id: str) -> Organisation | None:
        return next((o for o in self.organisations if o.msp_id == msp_id), None)


def answering_orderers(organisations: Sequence[Organisation]) -> list[str]:
    """The organisations whose orderers complete a TLS handshake with this machine."""
    answering = []
    for organisation in organisations:
        if organisation.orderer:
            with suppress(OSError):
                address = Address.parse(organisation.orderer.address)
                tls = ssl.create_default_context(cadata=organisation.authority)
                tls.verify_flags &= ~ssl.VERIFY_X509_STRICT  # the certificates are kept minimal
                tls.set_alpn_protocols(["h2"])
                with socket.create_connection(address, _CONNECT_TIMEOUT_S) as link:
                    tls.wrap_socket(link, server_hostname=address.host).close()
                answering.append(organisation.msp_id)
    return answering


def _organisation(name: str, group: configtx.ConfigGroup, orderer: Orderer | None) -> Organisation:
    config = msp.MSPConfig.FromString(group.values["MSP"].value).config
    authority, peer = msp.FabricMSPConfig.FromString(config).root_certs[0].decode(), None
    if "AnchorPeers" in group.values:
        anchor = AnchorPeers.FromString(group.values["AnchorPeers"].value).anchor_peers[0]
        peer = str(Address(anchor.host, anchor.port))
    return Organisation(name, authority, peer, orderer)


def _orderers(group: configtx.ConfigGroup) -> dict[str, Orderer]:
    if "Orderers" in group.values:
        return {
            c.msp_id: Orderer(
                str(Address(c.host, c.port)), c.identity.decode(), c.server_tls_cert.decode()
            )
            for c in values.Orderers.FromString(group.values["Orderers"].value).consenter_mapping
        }
    metadata = ordering.ConsensusType.FromString(group.values["ConsensusType"].value).metadata
    certificates = {
        str(Address(c.host, c.port)): c.server_tls_cert.decode()
        for c in raft.ConfigMetadata.FromString(metadata).consenters
    }
    addresses = {
        name: values.OrdererAddresses.FromString(own.values["Endpoints"].value).addresses[0]
        for name, own in group.groups.items()
    }
    # Raft's configuration does not hold the certificate that signs blocks.
    return {name: Orderer(at, "", certificates[at]) for name, at in addresses.items()}


def _terms(group: configtx.ConfigGroup) -> Terms:
    settings, rules = group.groups["Orderer"].values, group.groups["Application"].policies
    endorsers = None
    if FIXED_ENDORSERS in rules:
        rule = SignaturePolicyEnvelope.FromString(rules[FIXED_ENDORSERS].policy.value).rule
        endorsers = rule.n_out_of.n
    timeout = ordering.BatchTimeout.FromString(settings["BatchTimeout"].value).timeout
    return Terms(
        "smartbft" if "Orderers" in settings else "raft",
        endorsers,
        ordering.BatchSize.FromString(settings["BatchSize"].value).max_message_count,
        int(timeout.removesuffix("ms")),
    )
