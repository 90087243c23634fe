"""One member's acts as real Fabric judged them, and what a lying peer or orderer adds to that."""

import copy
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from fabric_protos.common import common_pb2 as common
from fabric_protos.peer import transaction_pb2 as codes

from deltagrid.books.index.follower import Follower
from deltagrid.books.index.reader import open_index
from deltagrid_network.audit.chain import AuditError, PassedOver
from deltagrid_network.audit.tally import Tally
from deltagrid_network.fabric import CHAINCODE
from deltagrid_network.fabric.audit.checker import Checker
from deltagrid_network.fabric.messages import valid_events
from tests.formats.fabric_blocks import (
    RAFT,
    SMARTBFT,
    inside,
    payload_of,
    read_blocks,
    relink,
    write_blocks,
)
from tests.hostile.acts import BOOKS, CONFIGURES, ON_TRUST
from tests.hostile.certificates import ODD
from tests.hostile.verdict import blocks_of_rounds, misjudged
from tests.runs import deltagrid

SAMPLE = Path(__file__).parent.parent / "formats/one-member.blocks"
RECORDED = json.loads(SAMPLE.with_suffix(".json").read_text())
ACTS = RECORDED["acts"]
FLAGS = (
    codes.VALID,
    codes.BAD_PAYLOAD,
    codes.BAD_CREATOR_SIGNATURE,
    codes.DUPLICATE_TXID,
    codes.ENDORSEMENT_POLICY_FAILURE,
    codes.MVCC_READ_CONFLICT,
)


@pytest.fixture(scope="module")
def blocks():
    return read_blocks(SAMPLE)


@pytest.fixture(scope="module")
def before(blocks):
    """Makes a checker that goes on at a block, from a bookmark that has been stored as JSON."""
    checker, ids, stored = Checker(), set(), {}
    checker.resume(None, ids)
    for block in blocks:
        checker.feed(block)
        stored[checker.height] = json.dumps(checker.bookmark()), set(ids)

    def resumed(number):
        checker = Checker()
        checker.resume(json.loads(stored[number][0]), set(stored[number][1]))
        return checker

    return resumed


def flagged(block, flag):
    block = copy.deepcopy(block)
    block.metadata.metadata[common.TRANSACTIONS_FILTER] = bytes([flag])
    return block


def passes(checker, *blocks):
    try:
        return all(map(checker.feed, blocks))
    except AuditError:
        return False


def test_each_act_is_named_or_replayed(blocks):
    assert misjudged(blocks, ACTS) == {}


def test_only_real_rounds_give_events(blocks):
    numbers = [b.header.number for b in blocks for _ in valid_events(b, CHAINCODE)]
    assert numbers[2:] == blocks_of_rounds(ACTS)  # after the charter and the prices


def test_verify_names_the_block_the_author_and_the_reason():
    number = ACTS["an order of its own"][1]
    report = deltagrid("audit", "verify", SAMPLE, "--json").json
    [named] = [each for each in report["passed_over"] if each["block"] == number]
    assert (named["author"], named["count"], len(named["id"])) == ("d", 4, 64)
    assert "announces an event" in named["why"]
    text = deltagrid("audit", "verify", SAMPLE).out
    assert f"{named['why'].capitalize()}:\n    by d: block {number}, " in text
    assert f"the books: {report['passed_over_transactions']}\n" in text
    assert "\x1b" not in text


def test_a_flood_is_counted_and_hides_no_other_kind():
    tally = Tally()
    tally.add([PassedOver(1, "", "d", "it is rare")])
    tally.add(PassedOver(number, "", "d", "it is junk") for number in range(2, 10_002))
    assert [(each["block"], each["count"]) for each in tally.as_json()] == [
        (1, 1),
        *((number, 10_000) for number in range(9997, 10_002)),
    ]
    assert tally.as_lines()[2].endswith("block 10001, and 9995 earlier")


def test_an_index_of_the_first_release_goes_on_past_the_acts(blocks, tmp_path):
    first = ACTS["an order of its own"][1]
    ledger, path = write_blocks(tmp_path / "blocks", blocks[:first]), tmp_path / "index"
    with closing(Follower(ledger, path)) as follower:
        follower.catch_up()
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript("DROP TABLE passed_over; PRAGMA user_version = 3")
    shutil.copy(SAMPLE, ledger)
    with closing(Follower(ledger, path)) as follower:
        follower.catch_up()
    with open_index(path) as index:
        assert index.totals(range(2**32))[1].account.as_text()["cost"] == RECORDED["costs"]["b"]
        assert index.passed_over(limit=1, before=first + 1)[0][::2] == (first, "d")


@pytest.mark.slow
def test_a_check_goes_on_from_a_bookmark_at_any_block(blocks, before):
    assert all(passes(before(block.header.number), block) for block in blocks[1:])


@pytest.mark.slow
def test_a_flag_hides_no_round_unless_it_is_named_and_the_next_round_reveals_it(blocks, before):
    rounds, trusted = blocks_of_rounds(ACTS), set()
    for name, (expected, number, _) in ACTS.items():
        for flag in FLAGS[1:] if expected in (BOOKS, CONFIGURES) else ():
            checker, hidden = before(number), flagged(blocks[number], flag)
            if not passes(checker, hidden):
                continue
            trusted.add(name)
            assert ON_TRUST in before(number).feed(hidden).passed_over[0].why
            later = rounds[rounds.index(number) + 1]
            between = blocks[number + 1 : later]
            for next_flag in FLAGS:
                chain = hidden, *between, flagged(blocks[later], next_flag)
                assert not passes(before(number), *chain), (name, flag, next_flag)
    assert trusted == {f"a certificate with {name}" for name in ODD} | {
        "a peer under it",
        "a peer under RSA",
    }


def test_a_round_is_not_hidden_behind_a_hidden_upgrade_of_the_contract():
    """An approval's flag is taken on trust, and without it an upgrade looks like a conflict."""
    *earlier, last = read_blocks(RAFT)
    checker = Checker()
    assert passes(checker, *earlier)
    bookmark = checker.bookmark()
    [keys] = [keys for *place, keys in bookmark["versions"] if place == ["_lifecycle", ""]]
    for key in keys:
        key[2] -= 1  # the definition that the audit knows is older than the endorsers'
    checker.resume(bookmark, set())
    with pytest.raises(AuditError, match="so that one was valid"):
        checker.feed(flagged(last, codes.MVCC_READ_CONFLICT))


@pytest.mark.slow
def test_a_flag_makes_no_write_valid_that_too_few_members_endorsed(blocks, before):
    for name, (expected, number, flag) in ACTS.items():
        if flag and expected != ON_TRUST and name != "a stale private read":
            assert not passes(before(number), flagged(blocks[number], codes.VALID)), name


@pytest.mark.parametrize("export", [RAFT, SMARTBFT], ids=["raft", "smartbft"])
def test_an_orderer_cannot_spoil_a_block_with_more_signatures(export):
    blocks = read_blocks(export)
    with inside(blocks[3].metadata.metadata, common.SIGNATURES, common.Metadata) as metadata:
        metadata.signatures.append(metadata.signatures[0])
        metadata.signatures.add(signature_header=b"\xff", signature=b"junk")
    assert passes(Checker(), *blocks[:5])


def test_an_orderers_junk_that_claims_to_be_a_configuration_is_passed_over(monkeypatch):
    monkeypatch.setattr(Checker, "_check_orderers", lambda *_: None)
    blocks, checker = read_blocks(RAFT), Checker()
    blocks.append(junk := flagged(blocks[-1], codes.BAD_CREATOR_SIGNATURE))
    with (
        payload_of(junk) as payload,
        inside(payload.header, "channel_header", common.ChannelHeader) as header,
    ):
        header.type = common.CONFIG
    assert passes(checker, *relink(blocks)[:-1])
    [passed] = checker.feed(junk).passed_over
    assert passed.author == ""  # it bears a member's name, and not that member's signature
    assert not passes(Checker(), *blocks[:-1], flagged(junk, codes.VALID))
