import gzip
import json
import time
from datetime import UTC, datetime

import pytest

from deltagrid.files.community import load_community
from deltagrid.service import price_inbox
from deltagrid.service.books import read_prices
from deltagrid.service.settings import PriceSettings
from tests.components import need_raw_sockets, wait_until
from tests.mosquitto import mosquitto  # noqa: F401
from tests.neighbourhood import COMMUNITY, Neighbourhood

HOUR_S = int(time.time()) // 3600 * 3600
BOTH = "buy_per_kwh,sell_per_kwh"


def table(prices, columns="price_per_kwh", first_hour=0):
    times = (datetime.fromtimestamp(HOUR_S + 3600 * (first_hour + n), UTC) for n in range(3))
    return f"time,{columns}\n" + "".join(f"{time.isoformat()},{prices}\n" for time in times)


@pytest.fixture
def deliver(tmp_path, monkeypatch):
    """Each delivery is read by a new inbox, as after a restart."""
    monkeypatch.setattr(price_inbox, "_QUIET_S", 0)
    (tmp_path / "in").mkdir()
    (tmp_path / "c.toml").write_text(COMMUNITY.format(zone="UTC"))

    def run(name, content):
        (tmp_path / "in" / name).write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        inbox = price_inbox.PriceInbox(PriceSettings(folder=tmp_path / "in"), tmp_path, None)
        for _ in range(2):
            inbox.poll(load_community(tmp_path / "c.toml"))
        return {span.micro_per_kwh for span in inbox.received["buy"]}, inbox.problem

    return run


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (table("0.2,0.05", BOTH)[:-2], "half-written"),
        (table("200,50", BOTH), "prices.max_per_kwh"),
        (table("0.2"), "under buy/ or sell/"),
        (gzip.compress(b"\n" * (5 << 20)), "over 4 MB"),
        (b"", "empty"),
        (b"\0\1\2" * 9, "a.csv"),
    ],
    ids=range(6),
)
def test_a_bad_file_is_reported_until_it_is_mended(deliver, content, cause):
    prices, problem = deliver("a.csv", content)
    assert not prices and cause in problem
    assert deliver("a.csv", table("0.2,0.05", BOTH)) == ({200_000}, None)


def test_an_old_copy_does_not_undo_a_correction(deliver):
    deliver("a.csv", table("0.2,0.05", BOTH))
    assert deliver("b.csv", table("0.3,0.05", BOTH)) == ({300_000}, None)
    prices, problem = deliver("c.csv", table("0.2,0.05", BOTH))
    assert prices == {300_000} and "repeats" in problem


@pytest.mark.slow
def test_a_node_posts_what_arrives(tmp_path, mosquitto):  # noqa: F811
    need_raw_sockets()
    inbox, peer = tmp_path / "inbox", mosquitto.peer()
    (inbox / "buy").mkdir(parents=True)
    with Neighbourhood(tmp_path) as homes:
        settings = {
            "mqtt": {"address": str(mosquitto.address)},
            "prices": {"folder": str(inbox), "topic": "grid"},
        }
        homes.edit("sun", lambda node: node.update(settings))

        def prices_at(slot):
            return [price[2:] for price in read_prices(homes.ledger, slot, slot + 1)]

        def posts():
            return json.loads(homes.ledger.evaluate("community"))["price_posts"]

        def logged(text):
            return text in (tmp_path / "sun.log").read_text()

        # Both sides arrive while the ledger is away, and neither is there after the restart.
        ledger = homes.config("sun").settings.ledger.file
        homes.edit("sun", lambda node: node["ledger"].update(file=str(tmp_path / "no" / "ledger")))
        (inbox / "buy" / "a.csv").write_text(table("0.3"))
        peer.publish("grid/sell", table("0.1"), retain=True)
        homes.start("sun")
        wait_until(lambda: logged("a.csv") and logged("grid/sell"), 90)
        peer.publish("grid/buy", table("300"))
        wait_until(lambda: "max_per_kwh" in homes.get("sun", "/healthz")[1])
        homes.processes["sun"].kill()
        homes.processes["sun"].wait()
        (inbox / "buy" / "a.csv").unlink()
        peer.publish("grid/sell", "", retain=True)
        assert posts() == 0
        homes.edit("sun", lambda node: node["ledger"].update(file=str(ledger)))
        homes.start("sun", "tank", "flat")
        wait_until(lambda: prices_at(HOUR_S + 7200) == [(300_000, 100_000)], 90)

        settled_slot = int(time.time())
        homes.wait_for_slots(3)
        for _ in range(2):
            peer.publish("grid/buy", table("0.4"))
        wait_until(lambda: prices_at(HOUR_S + 7200) == [(400_000, 100_000)], 90)
        assert prices_at(settled_slot) == [(300_000, 100_000)]
        assert posts() == 2
