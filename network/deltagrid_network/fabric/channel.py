"""The channel's configuration: who may read, submit, endorse, order and change it.

The policies name each home, since Fabric's implicit majorities would count the auditor too, and
its implicit "any" checks one signature again for every organisation. Fabric usually lets each
organisation change its own group. Here that needs a majority too.
"""

import hashlib
import math
from collections.abc import Mapping, Sequence

from fabric_protos.common import common_pb2 as common
from fabric_protos.common import configtx_pb2 as configtx
from fabric_protos.common import configuration_pb2 as values
from fabric_protos.common import policies_pb2 as policies
from fabric_protos.msp import msp_config_pb2 as msp
from fabric_protos.msp.identities_pb2 import SerializedIdentity
from fabric_protos.msp.msp_principal_pb2 import MSPPrincipal, MSPRole
from fabric_protos.orderer import configuration_pb2 as ordering
from fabric_protos.orderer.etcdraft import configuration_pb2 as raft
from fabric_protos.orderer.smartbft import configuration_pb2 as smartbft
from fabric_protos.peer import configuration_pb2 as application
from google.protobuf.message import Message

from deltagrid_chaincode.rules import majority

from ..addresses import Address
from .messages import header
from .organisations import Consensus, Orderer, Organisation, Terms

__all__ = [
    "FIXED_ENDORSERS",
    "channel_group",
    "consenter_id",
    "endorsement_rule",
    "genesis_block",
    "is_self_governed",
    "longest_election_s",
    "next_channel_group",
    "ordering_quorum",
    "owner_of",
    "role_rule",
]

# A policy that nothing evaluates. It records `endorsers = N`, for when the members change.
FIXED_ENDORSERS = "FixedEndorsers"

_MAX_BLOCK_BYTES = 10 * 2**20
_READS = ("peer/Propose", "_lifecycle/QueryChaincodeDefinition")
_READERS = "/Channel/Application/Readers"
_MAJORITY, _NEAREST_ADMINS = "/Channel/Admins", "Admins"
_REPLACED = ".2"  # no MSP id has a dot
_CONNECT_S = 20  # fixed in Fabric


def genesis_block(
    organisations: Sequence[Organisation], terms: Terms, *, self_governed: bool = False
) -> bytes:
    group = channel_group(organisations, terms, self_governed=self_governed)
    config = configtx.Config(channel_group=group)
    payload = common.Payload(
        header=header(common.CONFIG, b"")[0],
        data=configtx.ConfigEnvelope(config=config).SerializeToString(),
    )
    envelope = common.Envelope(payload=payload.SerializeToString()).SerializeToString()
    block = common.Block()
    block.header.data_hash = hashlib.sha256(envelope).digest()
    block.data.data.append(envelope)
    last_config = common.OrdererBlockMetadata(last_config=common.LastConfig(index=0))
    signatures = common.Metadata(value=last_config.SerializeToString()).SerializeToString()
    block.metadata.metadata.extend([signatures, *[b""] * 4])
    return bytes(block.SerializeToString())


def channel_group(
    organisations: Sequence[Organisation], terms: Terms, *, self_governed: bool = False
) -> configtx.ConfigGroup:
    """A channel's whole configuration.

    `self_governed` gives the older form, in which each organisation can change its own group.
    """
    governor = _NEAREST_ADMINS if self_governed else _MAJORITY
    homes = [organisation.msp_id for organisation in organisations if organisation.is_home]
    admins = _out_of(majority(len(homes)), [_role(home, MSPRole.ADMIN) for home in homes])
    peers = [_role(home, MSPRole.PEER) for home in homes]
    endorsers = min(terms.endorsers or majority(len(homes)), len(homes))
    readers = [_role(organisation.msp_id, MSPRole.MEMBER) for organisation in organisations]
    writers = [_role(home, role) for home in homes for role in (MSPRole.CLIENT, MSPRole.ADMIN)]
    # Orderers sign the configuration changes that they have checked.
    writers += [_role(o.msp_id, MSPRole.ORDERER) for o in organisations if o.orderer]
    shared = {"Readers": _out_of(1, readers), "Writers": _out_of(1, writers), "Admins": admins}
    # Evaluating a query is a proposal, which Fabric would otherwise keep from a mere reader.
    acls = dict.fromkeys(_READS, application.APIResource(policy_ref=_READERS))
    members = _group(
        {"Capabilities": _capability("V2_5"), "ACLs": application.ACLs(acls=acls)},
        shared
        | {
            "Endorsement": _out_of(endorsers, peers),
            "LifecycleEndorsement": _out_of(majority(len(homes)), peers),
        }
        | ({FIXED_ENDORSERS: _out_of(terms.endorsers, peers)} if terms.endorsers else {}),
        {o.msp_id: _member_group(o, governor) for o in organisations},
    )
    return _group(
        {
            "HashingAlgorithm": values.HashingAlgorithm(name="SHA256"),
            "BlockDataHashingStructure": values.BlockDataHashingStructure(width=2**32 - 1),
            "Capabilities": _capability("V3_0"),
        },
        shared,
        {"Application": members, "Orderer": _orderer_group(organisations, terms, shared, governor)},
    )


def next_channel_group(
    present: configtx.ConfigGroup, organisations: Sequence[Organisation], terms: Terms
) -> configtx.ConfigGroup:
    """The configuration for these organisations, in a form that a majority alone can bring about.

    A majority cannot change a self-governed group. But it can drop that group, and add one with
    another name for the same MSP id, which is all that Fabric knows an organisation by.
    """
    channel = channel_group(organisations, terms)
    for section_name, section in channel.groups.items():
        olds = present.groups[section_name].groups
        for name in list(section.groups):
            if name + _REPLACED in olds or (name in olds and is_self_governed(olds[name])):
                section.groups[name + _REPLACED].CopyFrom(section.groups[name])
                del section.groups[name]
    return channel


def is_self_governed(group: configtx.ConfigGroup) -> bool:
    """Whether any part of an organisation's group can be changed without a majority."""
    parts = (group, *group.values.values(), *group.policies.values())
    return any(part.mod_policy != _MAJORITY for part in parts)


def owner_of(group_name: str) -> str:
    """The MSP id of the organisation whose group has this name."""
    return group_name.removesuffix(_REPLACED)


def endorsement_rule(channel: configtx.ConfigGroup) -> tuple[int, list[str]]:
    """How many of which organisations must endorse a transaction."""
    return role_rule(channel.groups["Application"].policies["Endorsement"])


def role_rule(policy: configtx.ConfigPolicy) -> tuple[int, list[str]]:
    """How many of which organisations a policy asks for, if it names them by their roles."""
    envelope = policies.SignaturePolicyEnvelope.FromString(policy.policy.value)
    roles = [MSPRole.FromString(identity.principal) for identity in envelope.identities]
    return envelope.rule.n_out_of.n, [role.msp_identifier for role in roles]


def ordering_quorum(consensus: Consensus, orderers: int) -> int:
    if consensus == "raft":
        return majority(orderers)
    faulty = (orderers - 1) // 3
    return math.ceil((orderers + faulty + 1) / 2)


def _member_group(organisation: Organisation, governor: str) -> configtx.ConfigGroup:
    settings: dict[str, Message] = {"MSP": _msp(organisation)}
    if organisation.peer:
        anchor = application.AnchorPeer(**Address.parse(organisation.peer)._asdict())
        settings["AnchorPeers"] = application.AnchorPeers(anchor_peers=[anchor])
    writers = [MSPRole.CLIENT, MSPRole.ADMIN] if organisation.is_home else []
    return _group(settings, _own_policies(organisation.msp_id, writers), governor=governor)


def _own_policies(msp_id: str, writers: Sequence[int]) -> dict[str, policies.Policy]:
    roles = {
        "Readers": [MSPRole.MEMBER],
        "Writers": writers,
        "Admins": [MSPRole.ADMIN],
        "Endorsement": [MSPRole.PEER],
    }
    return {name: _out_of(1, [_role(msp_id, r) for r in listed]) for name, listed in roles.items()}


def _orderer_group(
    organisations: Sequence[Organisation],
    terms: Terms,
    shared: dict[str, policies.Policy],
    governor: str,
) -> configtx.ConfigGroup:
    orderers = {o.msp_id: o.orderer for o in organisations if o.orderer}
    settings: dict[str, Message] = {
        "Capabilities": _capability("V2_0"),
        "BatchSize": ordering.BatchSize(
            max_message_count=terms.batch_count,
            absolute_max_bytes=_MAX_BLOCK_BYTES,
            preferred_max_bytes=_MAX_BLOCK_BYTES // 5,
        ),
        "BatchTimeout": ordering.BatchTimeout(timeout=f"{terms.batch_timeout_ms}ms"),
    }
    if terms.consensus == "raft":
        # An orderer keeps the blocks since its last snapshot in memory.
        snapshot_mib = 2 if governor == _MAJORITY else 16
        settings["ConsensusType"] = _raft(list(orderers.values()), snapshot_mib)
        validation = _out_of(1, [_role(msp_id, MSPRole.ORDERER) for msp_id in orderers])
    else:
        settings["ConsensusType"] = _smartbft(terms)
        consenters = [_bft_consenter(*entry) for entry in orderers.items()]
        settings["Orderers"] = values.Orderers(consenter_mapping=consenters)
        quorum = ordering_quorum(terms.consensus, len(orderers))
        validation = _out_of(quorum, [_identity(c.msp_id, c.identity) for c in consenters])
    groups = {
        o.msp_id: _group(
            {"MSP": _msp(o), "Endpoints": values.OrdererAddresses(addresses=[o.orderer.address])},
            _own_policies(o.msp_id, [MSPRole.ORDERER]),
            governor=governor,
        )
        for o in organisations
        if o.orderer
    }
    return _group(settings, shared | {"BlockValidation": validation}, groups)


def _raft(orderers: Sequence[Orderer], snapshot_mib: int) -> ordering.ConsensusType:
    metadata = raft.ConfigMetadata(
        consenters=[
            raft.Consenter(
                **Address.parse(orderer.address)._asdict(),
                client_tls_cert=orderer.tls_certificate.encode(),
                server_tls_cert=orderer.tls_certificate.encode(),
            )
            for orderer in orderers
        ],
        options=raft.Options(
            tick_interval="250ms",
            election_tick=10,
            heartbeat_tick=1,
            max_inflight_blocks=5,
            snapshot_interval_size=snapshot_mib * 2**20,
        ),
    )
    return ordering.ConsensusType(type="etcdraft", metadata=metadata.SerializeToString())


def _smartbft(terms: Terms) -> ordering.ConsensusType:
    """SmartBFT's settings, timed so that a dead leader is replaced well within a minute."""
    options = smartbft.Options(
        request_batch_max_count=terms.batch_count,
        request_batch_max_bytes=_MAX_BLOCK_BYTES,
        request_batch_max_interval=f"{terms.batch_timeout_ms}ms",
        incoming_message_buffer_size=200,
        request_pool_size=400,
        request_forward_timeout="2s",
        request_complain_timeout="6s",
        request_auto_remove_timeout="60s",
        view_change_resend_interval="2s",
        view_change_timeout="10s",
        leader_heartbeat_timeout="10s",
        leader_heartbeat_count=5,
        collect_timeout="1s",
        leader_rotation=smartbft.Options.ROTATION_OFF,
    )
    return ordering.ConsensusType(type="BFT", metadata=options.SerializeToString())


def consenter_id(msp_id: str) -> int:
    """An orderer's number. It comes from the name, so it stays the same when members change."""
    return int.from_bytes(hashlib.sha256(msp_id.encode()).digest()[:4]) // 2 + 1


def _bft_consenter(msp_id: str, orderer: Orderer) -> values.Consenter:
    return values.Consenter(
        id=consenter_id(msp_id),
        **Address.parse(orderer.address)._asdict(),
        msp_id=msp_id,
        identity=orderer.certificate.encode(),
        client_tls_cert=orderer.tls_certificate.encode(),
        server_tls_cert=orderer.tls_certificate.encode(),
    )


def _msp(organisation: Organisation) -> msp.MSPConfig:
    authority = organisation.authority.encode()
    units = {
        f"{role}_ou_identifier": msp.FabricOUIdentifier(organizational_unit_identifier=role)
        for role in ("client", "peer", "admin", "orderer")
    }
    config = msp.FabricMSPConfig(
        name=organisation.msp_id,
        root_certs=[authority],
        tls_root_certs=[authority],
        crypto_config=msp.FabricCryptoConfig(
            signature_hash_family="SHA2", identity_identifier_hash_function="SHA256"
        ),
        fabric_node_ous=msp.FabricNodeOUs(enable=True, **units),
    )
    return msp.MSPConfig(config=config.SerializeToString())


def _group(
    settings: Mapping[str, Message],
    rules: Mapping[str, policies.Policy],
    groups: Mapping[str, configtx.ConfigGroup] = {},
    *,
    governor: str = _NEAREST_ADMINS,
) -> configtx.ConfigGroup:
    group = configtx.ConfigGroup(mod_policy=governor, groups=groups)
    for name, value in settings.items():
        encoded = value.SerializeToString(deterministic=True)
        group.values[name].CopyFrom(configtx.ConfigValue(value=encoded, mod_policy=governor))
    for name, policy in rules.items():
        group.policies[name].CopyFrom(configtx.ConfigPolicy(policy=policy, mod_policy=governor))
    return group


def _capability(name: str) -> values.Capabilities:
    return values.Capabilities(capabilities={name: values.Capability()})


def _role(msp_id: str, role: int) -> MSPPrincipal:
    principal = MSPRole(msp_identifier=msp_id, role=role).SerializeToString()
    return MSPPrincipal(principal_classification=MSPPrincipal.ROLE, principal=principal)


def _identity(msp_id: str, certificate: bytes) -> MSPPrincipal:
    principal = SerializedIdentity(mspid=msp_id, id_bytes=certificate).SerializeToString()
    return MSPPrincipal(principal_classification=MSPPrincipal.IDENTITY, principal=principal)


def _out_of(count: int, principals: Sequence[MSPPrincipal]) -> policies.Policy:
    envelope = policies.SignaturePolicyEnvelope(identities=principals)
    envelope.rule.n_out_of.n = count
    for place in range(len(principals)):
        envelope.rule.n_out_of.rules.add(signed_by=place)
    return policies.Policy(type=policies.Policy.SIGNATURE, value=envelope.SerializeToString())


def longest_election_s(orderers: int) -> float:
    """How long Raft can be without a leader after an orderer's address has gone silent.

    Each orderer stands still once, for as long as gRPC tries to connect to that address. If it was
    the leader, the next one meets the same fate.
    """
    return _CONNECT_S * orderers + 10
