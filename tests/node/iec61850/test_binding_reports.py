"""Buffered and unbuffered reports, and their control blocks."""

from contextlib import ExitStack

import pytest

from deltagrid.iec61850.binding import (
    Client,
    Iec61850Error,
    Quality,
)
from tests.components import wait_until
from tests.node.iec61850.sample_ied import POWER, TOTALS


@pytest.mark.parametrize("buffered", [False, True])
def test_reports_start_complete_and_carry_each_batch_in_one(server, client, buffered):
    for stale in range(1, 20):
        server.update({f"{POWER}.mag.f": stale})
    reports = []
    client.subscribe(TOTALS, reports.append, buffered=buffered)
    wait_until(lambda: reports)
    assert reports[0].complete
    assert reports[0].values[f"{POWER}.mag.f"] == 19
    change = {f"{POWER}.mag.f": 50, f"{POWER}.q": Quality.INVALID, f"{POWER}.t": 9}
    server.update(change)
    wait_until(lambda: len(reports) > 1)
    assert reports[1] == (change, False)


def test_integrity_reports_come_unasked(client):
    reports = []
    client.subscribe(TOTALS, reports.append, integrity_ms=50)
    wait_until(lambda: len(reports) > 2)
    assert all(report.complete for report in reports)


def test_each_client_gets_a_block_of_its_own_until_none_is_free(server):
    with ExitStack() as stack:
        clients = [stack.enter_context(Client(server.address)) for _ in range(4)]
        blocks = [client.subscribe(TOTALS, lambda _: None) for client in clients[:3]]
        assert blocks == [f"TestLD/LLN0.{name}" for name in ("urcb01", "urcb02", "brcb")]
        with pytest.raises(Iec61850Error, match="no free report block"):
            clients[3].subscribe(TOTALS, lambda _: None)
        clients[0].close()
        wait_until(lambda: not clients[3].read("TestLD/LLN0.urcb01.RptEna", "RP"))
        assert clients[3].subscribe(TOTALS, lambda _: None) == blocks[0]


def test_a_request_in_a_report_handler_fails_and_does_not_hang(client, caplog):
    client.subscribe(TOTALS, lambda _: client.read(POWER, "MX"))
    wait_until(lambda: "cannot make requests" in caplog.text)
    assert client.read(POWER, "MX")
