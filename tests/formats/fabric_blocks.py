"""Opening the stored exports, and altering what is nested in their blocks."""

import hashlib
from contextlib import contextmanager
from pathlib import Path

from fabric_protos.common import common_pb2 as common
from fabric_protos.peer import proposal_pb2 as proposals
from fabric_protos.peer import transaction_pb2 as transactions
from fabric_protos.peer.proposal_response_pb2 import ProposalResponsePayload

from deltagrid_network.audit.export_file import read_records, write_records
from deltagrid_network.fabric.audit.blocks import block_hash
from tests.runs import deltagrid

RAFT = Path(__file__).with_name("fabric-raft-v1.blocks")
SMARTBFT = Path(__file__).with_name("fabric-smartbft-v1.blocks")


def read_blocks(path):
    with path.open("rb") as file:
        return [common.Block.FromString(record) for record in read_records(file)]


def write_blocks(path, blocks):
    with path.open("wb") as file:
        write_records(file, (block.SerializeToString() for block in blocks))
    return path


def failure(path):
    """The block that `audit verify` names, and its problem."""
    ran = deltagrid("audit", "verify", path, "--json")
    assert ran.code == 1, ran
    assert f"block {ran.json['block']}: " in ran.err
    return ran.json["block"], ran.json["problem"]


def relink(blocks):
    for number, block in enumerate(blocks):
        block.header.number = number
        block.header.data_hash = hashlib.sha256(b"".join(block.data.data)).digest()
        block.header.previous_hash = block_hash(blocks[number - 1]) if number else b""
    return blocks


def flipped(data, place=-1):
    altered = bytearray(data)
    altered[place] ^= 1
    return bytes(altered)


@contextmanager
def inside(holder, field, kind):
    """Edit the message that is encoded in a field, or in an item of a list."""
    listed = isinstance(field, int)
    message = kind.FromString(holder[field] if listed else getattr(holder, field))
    yield message
    if listed:
        holder[field] = message.SerializeToString()
    else:
        setattr(holder, field, message.SerializeToString())


@contextmanager
def payload_of(block):
    with (
        inside(block.data.data, 0, common.Envelope) as envelope,
        inside(envelope, "payload", common.Payload) as payload,
    ):
        yield payload


@contextmanager
def body_of(block):
    with (
        payload_of(block) as payload,
        inside(payload, "data", transactions.Transaction) as transaction,
        inside(transaction.actions[0], "payload", transactions.ChaincodeActionPayload) as body,
    ):
        yield body


@contextmanager
def result_of(block):
    with (
        body_of(block) as body,
        inside(body.action, "proposal_response_payload", ProposalResponsePayload) as response,
        inside(response, "extension", proposals.ChaincodeAction) as result,
    ):
        yield result
