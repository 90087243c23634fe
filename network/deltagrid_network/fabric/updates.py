"""Changes to the channel's configuration: working them out, signing and sending them."""

import re
import secrets
import time
from collections.abc import Sequence

import grpc
from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from fabric_protos.common import common_pb2 as common
from fabric_protos.common import configtx_pb2 as configtx
from fabric_protos.msp.identities_pb2 import SerializedIdentity
from fabric_protos.orderer.ab_pb2_grpc import AtomicBroadcastStub
from google.protobuf.message import DecodeError

from . import CHANNEL
from .channel import longest_election_s
from .errors import FabricError
from .gateway import secure_channel
from .identities import Signer
from .messages import signed_envelope
from .organisations import Organisation

__all__ = ["config_update", "is_admin_signature", "send_update", "sign_update"]

_SEND_TIMEOUT_S = 10
# For a moment after an election, the new leader counts nobody as alive.
_ELECTING = re.compile("no Raft leader|nodes are alive")


def config_update(old: configtx.ConfigGroup, new: configtx.ConfigGroup) -> configtx.ConfigUpdate:
    update = configtx.ConfigUpdate(channel_id=CHANNEL)
    _compare(old, new, update.read_set, update.write_set)
    return update


def _compare(
    old: configtx.ConfigGroup,
    new: configtx.ConfigGroup,
    read: configtx.ConfigGroup,
    write: configtx.ConfigGroup,
) -> bool:
    """Fill in an update's read and write sets, and return whether the groups differ.

    By Fabric's rule, what changes gets the next version, and so does a group whose keys change.
    """
    kinds = ("values", "policies", "groups")
    differs = regrouped = any(set(getattr(old, kind)) != set(getattr(new, kind)) for kind in kinds)
    read.version, write.version = old.version, old.version + regrouped
    if regrouped:
        write.mod_policy = new.mod_policy
    for kind in kinds:
        olds, reads, writes = (getattr(group, kind) for group in (old, read, write))
        for name, entry in getattr(new, kind).items():
            if name not in olds:
                writes[name].CopyFrom(entry)
                continue
            if kind == "groups":
                changed = _compare(olds[name], entry, reads[name], writes[name])
            else:
                content = "value" if kind == "values" else "policy"
                if changed := getattr(olds[name], content) != getattr(entry, content):
                    writes[name].CopyFrom(entry)
                    writes[name].version = olds[name].version + 1
                else:
                    reads[name].version = writes[name].version = olds[name].version
            differs |= changed
    return differs


def sign_update(admin: Signer, update: bytes) -> bytes:
    head = common.SignatureHeader(creator=admin.creator, nonce=secrets.token_bytes(24))
    header = head.SerializeToString()
    signed = configtx.ConfigSignature(
        signature_header=header, signature=admin.sign(header + update)
    )
    return bytes(signed.SerializeToString())


def is_admin_signature(signature: bytes, update: bytes, organisation: Organisation) -> bool:
    try:
        signed = configtx.ConfigSignature.FromString(signature)
        creator = common.SignatureHeader.FromString(signed.signature_header).creator
        identity = SerializedIdentity.FromString(creator)
        certificate = x509.load_pem_x509_certificate(identity.id_bytes)
        authority = x509.load_pem_x509_certificate(organisation.authority.encode())
        certificate.verify_directly_issued_by(authority)
        key = certificate.public_key()
        if not isinstance(key, ec.EllipticCurvePublicKey):
            return False
        key.verify(signed.signature, signed.signature_header + update, ec.ECDSA(hashes.SHA256()))
    except (DecodeError, ValueError, TypeError, InvalidSignature):
        return False
    is_admin = certificate.subject.rfc4514_string() == "OU=admin"
    return is_admin and identity.mspid == organisation.msp_id


def send_update(
    sender: Signer,
    update: bytes,
    signatures: Sequence[bytes],
    organisations: Sequence[Organisation],
    *,
    to_all: bool,
) -> None:
    """Send a signed update to the first orderer that takes it, or to all, as SmartBFT needs.

    It is sent again while Raft chooses a leader.
    """
    content = configtx.ConfigUpdateEnvelope(
        config_update=update, signatures=map(configtx.ConfigSignature.FromString, signatures)
    )
    envelope = signed_envelope(sender, common.CONFIG_UPDATE, content.SerializeToString())
    deadline_s = time.monotonic() + longest_election_s(len(organisations))
    while complaints := _refusals(envelope, organisations, to_all=to_all):
        if to_all or not _ELECTING.search(complaints) or time.monotonic() > deadline_s:
            raise FabricError(f"no orderer took the channel's update; {complaints}")
        time.sleep(1)


def _refusals(
    envelope: common.Envelope, organisations: Sequence[Organisation], *, to_all: bool
) -> str:
    """What the orderers said, or nothing if one of them took the envelope."""
    complaints, taken = [], False
    for organisation in organisations:
        if not organisation.orderer or (taken and not to_all):
            continue
        with secure_channel(organisation.orderer.address, organisation.authority.encode()) as link:
            try:
                call = AtomicBroadcastStub(link).Broadcast(iter([envelope]), _SEND_TIMEOUT_S)
                answer = next(call)
                taken |= answer.status == common.SUCCESS
                complaints.append(f"{organisation.msp_id}: {answer.info}")
            except grpc.RpcError as error:
                complaints.append(f"{organisation.msp_id}: {error.details()}")
    return "" if taken else "; ".join(complaints) or "the channel has no orderer"
