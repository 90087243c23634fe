"""The feed of events, before a stream of blocks that the test controls."""

import queue
import threading
from contextlib import closing
from types import SimpleNamespace

import pytest
from fabric_protos.common import common_pb2 as common
from fabric_protos.peer.chaincode_event_pb2 import ChaincodeEvent

from deltagrid_network.fabric import CHAINCODE
from deltagrid_network.fabric import feed as feeding
from deltagrid_network.ledger import UnavailableError
from tests.formats.fabric_blocks import RAFT, inside, read_blocks, result_of


class Stream(queue.SimpleQueue):
    def __iter__(self):
        return iter(self.get, None)

    def close(self):
        self.put(None)


@pytest.fixture
def stream():
    return Stream()


@pytest.fixture
def feed(stream):
    gateway = SimpleNamespace(blocks=lambda _: stream, endpoint=SimpleNamespace(address="peer"))
    with closing(feeding.Feed(gateway, CHAINCODE, 0, 14)) as feed:
        yield feed


def test_blocks_that_cannot_be_read_do_not_end_the_feed(stream, feed):
    unreadable, real = read_blocks(RAFT)[-2:]
    with result_of(unreadable) as result, inside(result, "events", ChaincodeEvent) as event:
        event.payload = b"\xff"
    junk = common.Block(data={"data": [b"\xff"]}, metadata={"metadata": [b"", b"", b"\0"]})
    for block in (common.Block(), junk, unreadable, real):
        stream.put(block)
    assert [each.block for each in feed.take(0, 60)] == [real.header.number]


def test_a_block_that_is_slow_to_read_is_no_failure_but_a_missing_one_is(stream, feed, monkeypatch):
    with pytest.raises(UnavailableError, match="overdue"):
        feed.take(0, 0.01)
    started, released, real = threading.Event(), threading.Event(), feeding.valid_events

    def slowly(*arguments):
        started.set()
        released.wait(60)
        return real(*arguments)

    monkeypatch.setattr(feeding, "valid_events", slowly)
    stream.put(read_blocks(RAFT)[-1])
    assert started.wait(60)
    assert feed.take(0, 0.01) == []
    released.set()
    assert len(feed.take(0, 60)) == 1
