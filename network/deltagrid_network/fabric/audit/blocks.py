"""A block's hashes and signatures, and its place in the chain."""

import hashlib
from contextlib import suppress

from fabric_protos.common import common_pb2 as common
from google.protobuf.message import DecodeError

from ...audit.chain import AuditError
from ..wire import BYTES, decode, fields
from .members import Signed
from .policies import Rules

__all__ = [
    "block_hash",
    "check_link",
    "check_orderers",
    "decode_block",
    "envelopes_in",
    "header_bytes",
]

_INTEGER, _OCTETS, _SEQUENCE = 0x02, 0x04, 0x30


def decode_block(encoded: bytes, number: int) -> common.Block:
    try:
        return common.Block.FromString(encoded)
    except DecodeError:
        raise AuditError(number, "it cannot be read") from None


def header_bytes(block: common.Block) -> bytes:
    """The header in DER, which is the form that Fabric hashes and signs."""
    header = block.header
    number = _der(_INTEGER, header.number.to_bytes(header.number.bit_length() // 8 + 1))
    hashes = _der(_OCTETS, header.previous_hash) + _der(_OCTETS, header.data_hash)
    return _der(_SEQUENCE, number + hashes)


def block_hash(block: common.Block) -> bytes:
    return hashlib.sha256(header_bytes(block)).digest()


def check_link(block: common.Block, number: int, previous_hash: bytes) -> bytes:
    """Check a block's number, its content and its link to the block before. Returns its hash."""
    if block.header.number != number:
        raise AuditError(number, f"it is missing: block {block.header.number} stands in its place")
    if block.header.data_hash != hashlib.sha256(b"".join(block.data.data)).digest():
        raise AuditError(number, "its content does not match its hash")
    if block.header.previous_hash != previous_hash:
        raise AuditError(number, "it does not link to the block before it")
    return block_hash(block)


def check_orderers(block: common.Block, rules: Rules) -> None:
    """Raise AuditError unless enough orderers have signed a block.

    No hash covers the signatures, so any orderer can add false ones.
    """
    metadata = decode(common.Metadata, block.metadata.metadata[common.SIGNATURES])
    header = header_bytes(block)

    def signed(entry: common.MetadataSignature) -> Signed:
        creator, naming = b"", entry.signature_header or entry.identifier_header
        with suppress(DecodeError):
            if entry.signature_header:
                creator = decode(common.SignatureHeader, naming).creator
            else:
                number = decode(common.IdentifierHeader, naming).identifier
                creator = rules.consenters.get(number, b"")
        return Signed(creator, metadata.value + naming + header, entry.signature)

    signers = rules.members.signers(map(signed, metadata.signatures))
    if rules.allows("/Channel/Orderer/BlockValidation", signers):
        return
    if len(signers) < len(metadata.signatures):
        raise AuditError(block.header.number, "an orderer's signature on it is false or repeated")
    raise AuditError(
        block.header.number, "it lacks the orderers' signatures that the channel asks for"
    )


def envelopes_in(block: common.Block) -> list[common.Envelope]:
    """A block's transactions. The data hash does not cover where one ends and the next begins."""
    parts, payload = block.data.data, (common.Envelope.PAYLOAD_FIELD_NUMBER, BYTES)
    if not parts:
        raise AuditError(block.header.number, "it is empty")
    for encoded in parts:
        # Each has one payload, and starts with it, so there is just one way to divide them.
        places = [place for place, field in enumerate(fields(encoded)) if field[:2] == payload]
        if len(places) != 1 or (places[0] and len(parts) > 1):
            raise AuditError(block.header.number, "it is not divided into whole transactions")
    return [decode(common.Envelope, encoded) for encoded in parts]


def _der(tag: int, content: bytes) -> bytes:
    if len(content) < 0x80:
        return bytes([tag, len(content)]) + content
    length = len(content).to_bytes((len(content).bit_length() + 7) // 8)
    return bytes([tag, 0x80 | len(length)]) + length + content
