"""Auditing real blocks, with no Fabric installed, and catching changes to them."""

import random
import subprocess
import sys

import pytest
from fabric_protos.common import common_pb2 as common
from fabric_protos.common import configtx_pb2 as configtx
from fabric_protos.ledger.rwset.kvrwset.kv_rwset_pb2 import KVRWSet
from fabric_protos.ledger.rwset.rwset_pb2 import TxReadWriteSet
from fabric_protos.msp.identities_pb2 import SerializedIdentity
from fabric_protos.peer import transaction_pb2 as codes

from deltagrid_network.audit.chain import AuditError
from deltagrid_network.fabric.audit.calls import channel_header
from deltagrid_network.fabric.audit.checker import Checker
from deltagrid_network.fabric.audit.members import Identity
from deltagrid_network.fabric.audit.policies import Rules
from deltagrid_network.fabric.identities import days_left
from tests.formats.fabric_blocks import (
    RAFT,
    SMARTBFT,
    body_of,
    failure,
    flipped,
    inside,
    payload_of,
    read_blocks,
    relink,
    result_of,
    write_blocks,
)
from tests.runs import deltagrid


@pytest.fixture(params=[RAFT, SMARTBFT], ids=["raft", "smartbft"])
def export(request):
    return request.param


@pytest.fixture
def blocks(export):
    return read_blocks(export)


@pytest.fixture
def verdict(tmp_path, blocks):
    return lambda: failure(write_blocks(tmp_path / "altered", blocks))


@pytest.fixture
def dishonest_orderers(monkeypatch, blocks, verdict):
    """A verdict as if the orderers had signed the altered chain."""
    monkeypatch.setattr(Checker, "_check_orderers", lambda *_: None)
    return lambda: relink(blocks) and verdict()


@pytest.fixture
def stolen_keys(monkeypatch, dishonest_orderers):
    """A verdict as if every Fabric identity had signed whatever bears its name."""
    monkeypatch.setattr(Identity, "has_signed", lambda *_: True)
    return dishonest_orderers


def change_in(blocks):
    kinds = [channel_header(common.Envelope.FromString(b.data.data[0])).type for b in blocks]
    return blocks[kinds.index(common.CONFIG, 1)]


def first_error(blocks):
    checker = Checker()
    with pytest.raises(AuditError) as caught:
        for block in blocks:
            checker.feed(block)
    return caught.value


@pytest.mark.parametrize(("path", "invalid"), [(RAFT, 3), (SMARTBFT, 2)], ids=["raft", "smartbft"])
def test_an_export_verifies_after_its_certificates_have_expired(path, invalid):
    blocks = read_blocks(path)
    with body_of(blocks[-1]) as body:
        assert (
            days_left(SerializedIdentity.FromString(body.action.endorsements[0].endorser).id_bytes)
            < 0
        )
    report = deltagrid("audit", "verify", path, "--json").json
    assert (report["valid_transactions"], report["invalid_transactions"]) == (14, invalid)
    assert report["genesis"] == blocks[1].header.previous_hash.hex()
    text = deltagrid("audit", "verify", path).out
    assert f"14 valid, {invalid} invalid" in text
    assert report["genesis"] in text
    assert [r["round"] for r in deltagrid("audit", "rounds", path, "--json").json] == [1, 2, 3, 4]


def test_an_embedded_ledger_needs_nothing_of_fabric():
    script = (
        "import sys, pathlib; from deltagrid_network.audit.replay import Replay;"
        "list(Replay().run(pathlib.Path(sys.argv[1])));"
        "assert not [m for m in sys.modules if 'fabric' in m or 'grpc' in m]"
    )
    subprocess.run([sys.executable, "-c", script, RAFT.with_name("embedded-v1.ledger")], check=True)


def test_altered_content_or_a_removed_block_is_named(export, tmp_path):
    for number in range(len(read_blocks(export))):
        blocks = read_blocks(export)
        blocks[number].data.data[0] = flipped(blocks[number].data.data[0], 900)
        assert failure(write_blocks(tmp_path / "altered", blocks))[0] == number
        if number < len(blocks) - 1:
            del blocks[number]
            assert failure(write_blocks(tmp_path / "altered", blocks))[0] == number


def test_missing_last_blocks_show_against_a_trusted_head(export, blocks, tmp_path):
    head = deltagrid("audit", "verify", export, "--json").json["head"]
    short = write_blocks(tmp_path / "short", blocks[:-1])
    ran = deltagrid("audit", "verify", short, "--expect-head", head)
    assert ran.code == 1
    assert f"block {len(blocks) - 1}: it is missing" in ran.err


@pytest.mark.parametrize("command", ["verify", "statement", "rounds"])
@pytest.mark.parametrize("count", [0, 2])
def test_a_channel_without_a_community_is_reported(tmp_path, command, count):
    ran = deltagrid("audit", command, write_blocks(tmp_path / "early", read_blocks(RAFT)[:count]))
    assert ran.code == 1
    assert f"block {count}: it is missing" in ran.err


def test_every_altered_flag_is_named(blocks, verdict):
    for block in blocks:
        flags = block.metadata.metadata[common.TRANSACTIONS_FILTER]
        for place, flag in enumerate(flags):
            for other in {codes.VALID, codes.MVCC_READ_CONFLICT, 99} - {flag}:
                altered = flags[:place] + bytes([other]) + flags[place + 1 :]
                block.metadata.metadata[common.TRANSACTIONS_FILTER] = altered
                assert first_error(blocks).block == block.header.number
        block.metadata.metadata[common.TRANSACTIONS_FILTER] = b""
        assert verdict()[0] == block.header.number
        block.metadata.metadata[common.TRANSACTIONS_FILTER] = flags


def test_every_altered_orderer_signature_is_named(blocks, verdict):
    for block in blocks[1:]:
        original = block.metadata.metadata[common.SIGNATURES]
        with inside(block.metadata.metadata, common.SIGNATURES, common.Metadata) as metadata:
            metadata.signatures[-1].signature = flipped(metadata.signatures[-1].signature)
        assert verdict()[0] == block.header.number
        block.metadata.metadata[common.SIGNATURES] = original


@pytest.mark.parametrize(("kept", "problem"), [([0, 1], "lacks"), ([0, 1, 1], "repeated")])
def test_smartbft_needs_a_quorum_of_different_orderers(kept, problem):
    blocks = read_blocks(SMARTBFT)
    with inside(blocks[3].metadata.metadata, common.SIGNATURES, common.Metadata) as metadata:
        chosen = common.Metadata(signatures=[metadata.signatures[n] for n in kept])
        del metadata.signatures[:]
        metadata.MergeFrom(chosen)
    error = first_error(blocks)
    assert error.block == 3
    assert problem in error.problem


def test_a_chain_rebuilt_without_a_block_lacks_the_orderers_signatures(blocks, verdict):
    del blocks[-2]
    relink(blocks)
    assert verdict() == (len(blocks) - 1, "an orderer's signature on it is false or repeated")


def test_transactions_cannot_be_merged_under_the_same_hash(blocks, verdict):
    block = next(block for block in blocks if len(block.data.data) == 2)
    block.data.data[:] = [b"".join(block.data.data)]
    block.metadata.metadata[common.TRANSACTIONS_FILTER] = bytes(1)
    assert verdict() == (block.header.number, "it is not divided into whole transactions")


def alter_reading(block):
    with body_of(block) as body:
        body.chaincode_proposal_payload = flipped(body.chaincode_proposal_payload, -200)


def alter_record(block):
    with result_of(block) as result, inside(result, "results", TxReadWriteSet) as results:
        part = next(part for part in results.ns_rwset if part.namespace == "deltagrid")
        with inside(part, "rwset", KVRWSet) as access:
            access.writes[0].value = flipped(access.writes[0].value)


def alter_event(block):
    with result_of(block) as result:
        result.events = flipped(result.events)


def drop_endorser(block):
    with body_of(block) as body:
        del body.action.endorsements[-1]


def repeat_endorser(block):
    with body_of(block) as body:
        body.action.endorsements[-1].CopyFrom(body.action.endorsements[0])


def alter_id(block):
    with (
        payload_of(block) as payload,
        inside(payload.header, "channel_header", common.ChannelHeader) as header,
    ):
        header.tx_id = header.tx_id[::-1]


@pytest.mark.parametrize(
    ("alter", "problem"),
    [
        (alter_reading, "not the ones that were endorsed"),
        (alter_record, "is not what the contract computes"),
        (alter_event, "its event is not"),
        (drop_endorser, "do not meet the policy"),
        (repeat_endorser, "do not meet the policy"),
        (alter_id, "its id is not derived"),
    ],
)
def test_fabrics_keys_cannot_alter_a_round(blocks, stolen_keys, alter, problem):
    alter(blocks[-1])
    block, found = stolen_keys()
    assert block == len(blocks) - 1
    assert problem in found


def test_orderers_cannot_alter_a_transaction(blocks, dishonest_orderers):
    alter_record(blocks[-1])
    assert "its creator's signature" in dishonest_orderers()[1]


def test_a_false_endorsement_does_not_count(blocks, dishonest_orderers, monkeypatch):
    with body_of(blocks[-1]) as body:
        body.action.endorsements[0].signature = body.action.endorsements[1].signature
    by_creator, real = common.Envelope.FromString(blocks[-1].data.data[0]), Identity.has_signed
    monkeypatch.setattr(Identity, "has_signed", lambda *a: a[2] == by_creator.signature or real(*a))
    assert "do not meet the policy" in dishonest_orderers()[1]


def test_a_creator_needs_the_right_to_write(blocks, verdict, monkeypatch):
    real = Rules._allows
    monkeypatch.setattr(Rules, "_allows", lambda *a: a[1] != "/Channel/Writers" and real(*a))
    assert verdict() == (1, "its transaction 0 is marked VALID, but its creator may not write")


def test_a_definition_needs_a_majority(blocks, stolen_keys):
    block = next(block for block in blocks if b"/ValidationInfo" in block.data.data[0])
    with body_of(block) as body:
        del body.action.endorsements[2:]
    number, problem = stolen_keys()
    assert number == block.header.number
    assert "do not meet the policy" in problem


def test_the_old_policy_holds_without_the_change(blocks, dishonest_orderers):
    number = change_in(blocks).header.number
    del blocks[number]
    block, problem = dishonest_orderers()
    assert block == number
    assert "do not meet the policy" in problem


def test_a_configuration_must_be_what_its_update_says(blocks, stolen_keys):
    block = change_in(blocks)
    with payload_of(block) as payload, inside(payload, "data", configtx.ConfigEnvelope) as change:
        del change.config.channel_group.groups["Application"].groups["d"]
    assert stolen_keys() == (
        block.header.number,
        "its change of configuration is not what its signed update says",
    )


def test_a_change_needs_a_majority_of_administrators(blocks, stolen_keys):
    block = change_in(blocks)
    with (
        payload_of(block) as payload,
        inside(payload, "data", configtx.ConfigEnvelope) as change,
        inside(change.last_update, "payload", common.Payload) as request,
        inside(request, "data", configtx.ConfigUpdateEnvelope) as update,
    ):
        del update.signatures[2]
    number, problem = stolen_keys()
    assert number == block.header.number
    assert "without the signatures that /Channel/Application/Admins asks for" in problem


@pytest.mark.slow
def test_any_damage_to_the_file_is_reported(tmp_path):
    whole, path, chance = RAFT.read_bytes(), tmp_path / "damaged", random.Random(1)
    for place in [*range(20, 42), *chance.sample(range(42, len(whole)), 15)]:
        for damaged in (flipped(whole, place), whole[:place]):
            path.write_bytes(damaged)
            failure(path)


@pytest.mark.slow
def test_nonsense_under_good_signatures_gives_no_traceback(export, stolen_keys, tmp_path):
    chance, original = random.Random(2), read_blocks(export)
    for _ in range(60):
        blocks = read_blocks(export)
        block = blocks[chance.choice([0, change_in(original).header.number, 1, -1])]
        data = bytearray(block.data.data[0])
        data[chance.randrange(len(data))] = chance.randrange(256)
        block.data.data[0] = bytes(data)
        path = write_blocks(tmp_path / "nonsense", relink(blocks))
        assert deltagrid("audit", "verify", path).code in (0, 1)


def test_a_later_format_is_refused_by_name(tmp_path):
    (path := tmp_path / "later").write_bytes(flipped(RAFT.read_bytes(), 18))
    ran = deltagrid("audit", "verify", path)
    assert ran.code == 2
    assert "its format is version 257" in ran.err
