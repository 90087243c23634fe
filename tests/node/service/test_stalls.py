"""A node that stalls at an unlucky moment still reports what its meter counted."""

import time
from contextlib import closing
from types import SimpleNamespace
from unittest import mock

import pytest
import tomli_w

from deltagrid.provision.founding import found_locally
from deltagrid.service.node import Node
from deltagrid.service.settings import load_node
from deltagrid_network.ledger import UnavailableError
from tests.fabric import write_members
from tests.node.service.test_restarts import TWO_COUNTERS, Bench


def test_a_value_from_before_a_stall_does_not_make_the_next_a_jump(tmp_path):
    bench = Bench(tmp_path, TWO_COUNTERS, lambda _: 3000)
    read, stalls_minutes = bench.read, [0, 0, 20]

    def read_and_stall(fresh):
        measurement = read(fresh)
        bench.wait(stalls_minutes.pop(0) if stalls_minutes else 0)
        return measurement

    bench.read = read_and_stall
    bench.run(10)
    assert len(bench.ledger) == 29
    assert bench.errors_wh() == pytest.approx([0, 0], abs=0.01)


def test_nothing_is_signed_until_the_ledgers_totals_are_known(tmp_path):
    found_locally(write_members(tmp_path, "a"), tmp_path / "net", fabric=False)
    meter = {"address": "127.0.0.1:1", "power": "Unused/MMXU1.TotW"}
    device = {"id": "meter", "role": "grid", "rated_kw": 15, "mms": meter}
    with (path := tmp_path / "net/homes/a/node.toml").open("a") as file:
        file.write("[[device]]\n" + tomli_w.dumps(device).replace("[mms]", "[device.mms]"))
    now_s = time.time() + 600
    clock = SimpleNamespace(time_s=lambda: now_s, steady_s=lambda: now_s)
    with (
        mock.patch("deltagrid.service.node.Aggregator"),
        closing(Node(load_node(path), clock, plugins={})) as node,
    ):
        with mock.patch("deltagrid.service.node.OwnAccount", side_effect=UnavailableError("slow")):
            node.follow()
        node.publish_reading()
        assert node.agent
        assert not node.agent.has_signed
        node.follow()
        node.publish_reading()
        assert node.agent.has_signed
