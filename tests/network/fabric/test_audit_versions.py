"""Phantom reads, which the market's own transactions never reach: a plain conflict comes first."""

import pytest
from fabric_protos.ledger.rwset.kvrwset import kv_rwset_pb2 as kv
from fabric_protos.peer import transaction_pb2 as codes

from deltagrid_network.fabric.audit.versions import Access, Versions


def access(**fields):
    return {"any": Access(kv.KVRWSet(**fields), {})}


@pytest.mark.parametrize(
    ("key", "value", "exhausted", "holds"),
    [
        ("a", b"new", True, True),
        ("c", b"new", True, False),
        ("b", b"changed", True, False),
        ("b", b"", True, False),
        ("d", b"new", True, True),
        ("d", b"new", False, False),
    ],
)
def test_a_range_holds_until_a_key_in_it_is_written(key, value, exhausted, holds):
    versions = Versions()
    versions.apply(access(writes=[kv.KVWrite(key="b", value=b"old")]), (1, 0))
    seen = kv.QueryReads(kv_reads=[kv.KVRead(key="b", version=kv.Version(block_num=1))])
    scan = kv.RangeQueryInfo(start_key="b", end_key="d", itr_exhausted=exhausted, raw_reads=seen)
    versions.apply(access(writes=[kv.KVWrite(key=key, value=value)]), (2, 0))
    expected = codes.VALID if holds else codes.PHANTOM_READ_CONFLICT
    assert versions.verdict(access(range_queries_info=[scan])) == expected
