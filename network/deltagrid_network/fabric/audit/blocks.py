"""A block's hashes, and its place in the chain."""

import hashlib

from fabric_protos.common import common_pb2 as common
from google.protobuf.message import DecodeError

from ...audit.chain import AuditError

__all__ = ["block_hash", "check_link", "decode_block", "header_bytes"]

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


def _der(tag: int, content: bytes) -> bytes:
    if len(content) < 0x80:
        return bytes([tag, len(content)]) + content
    length = len(content).to_bytes((len(content).bit_length() + 7) // 8)
    return bytes([tag, 0x80 | len(length)]) + length + content
