import shutil
import sqlite3
from collections import Counter
from contextlib import closing
from decimal import Decimal
from fractions import Fraction
from urllib.parse import quote

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from deltagrid.model.status import HomeStatus
from tests.runs import bills, deltagrid


def slots_of_the_day(client):
    first_slot = client.get("/api/series").json["start_s"] // 900
    return range(first_slot, first_slot + 96)


def test_the_slots_arithmetic_adds_up_to_every_bill(client, day):
    costs, states = Counter(), set()
    for slot in slots_of_the_day(client):
        sums = client.get(f"/api/slots/{slot}").json
        buy, sell, local = (Fraction(sums[f"{kind}_per_kwh"]) for kind in ("buy", "sell", "local"))
        price = sell + (Fraction(1, 2) - Fraction(sums["ratio"]) / 5) * (buy - sell)
        assert abs(price - local) <= Fraction(1, 2_000_000)
        for share in sums["members"]:
            costs[share["member"]] += Decimal(share["cost"])
            states.add(share["state"])
            covered = Decimal(share["firm_covered_kwh"]) + Decimal(share["soft_covered_kwh"])
            assert covered == max(Decimal(share["local_kwh"]), 0)
    assert list(costs.values()) == list(bills(day).values())
    assert states == {"settled", "late"}
    statement = client.get("/api/statement").json
    assert [Decimal(line["cost"]) for line in statement["members"]] == list(costs.values())


def test_a_slot_leads_to_readings_whose_signatures_hold(client):
    slot, identity = slots_of_the_day(client)[50], client.get("/api/community").json["id"]
    for share in client.get(f"/api/slots/{slot}").json["members"]:
        readings = client.get(f"/api/rounds/{share['recorded_in_round']}").json["readings"]
        (reading,) = (each for each in readings if each["member"] == share["member"])
        demand_milliwh = reading["demand_milliwh"][slot - reading["first_slot"]]
        assert demand_milliwh == Decimal(share["demand_kwh"]) * 10**6
        Ed25519PublicKey.from_public_bytes(bytes.fromhex(reading["public_key"])).verify(
            bytes.fromhex(reading["signature"]),
            b"deltagrid/reading/" + bytes.fromhex(identity + reading["body"]),
        )


@pytest.mark.parametrize(("kind", "first"), [("rounds", 1), ("blocks", 0)])
def test_paging_gives_each_row_once(client, kind, first):
    page = client.get(f"/api/{kind}?limit=7").json
    rows = page["items"]
    while page["next_before"] is not None:
        page = client.get(f"/api/{kind}?limit=7&before={page['next_before']}").json
        rows += page["items"]
    assert len(rows) > 14
    assert [row["number"] for row in rows] == list(range(rows[0]["number"], first - 1, -1))


def test_every_kind_of_transaction_is_shown_and_found(client):
    functions = set()
    for block in range(4):
        for id_, function in client.get(f"/api/blocks/{block}").json["transactions"].items():
            assert client.get(f"/api/transactions/{id_[:10]}").json["id"] == id_
            assert f"Transaction: {function}" in client.get(f"/audit/search?q={id_}").text
            functions.add(function)
    assert functions == {"charter", "prices", "round"}


def test_a_days_series_has_the_statements_energy(client):
    series = client.get("/api/series?period=2026-06-14").json
    energy_kwh = sum(series["series"]["traded_kw"]) * series["step_s"] / 3600
    bought_kwh = float(client.get("/api/statement").json["total"]["local_bought_kwh"])
    assert energy_kwh == pytest.approx(bought_kwh, abs=0.001)


def test_hourly_series_have_the_same_energy(client, monkeypatch):
    by_slot = client.get("/api/series?member=0").json["series"]
    monkeypatch.setattr("deltagrid.web.charts._MOST_READINGS", 1)
    monkeypatch.setattr("deltagrid.web.charts._MOST_PRICES", 1)
    for name, values in client.get("/api/series?member=0").json["series"].items():
        assert sum(values) == pytest.approx(sum(by_slot[name]) / 4, abs=0.001)
    assert client.get("/api/series").json["series"]["buy_per_kwh"] == [0.2] * 24


def test_names_stay_text(client):
    paths = "/community /home /home/0 /audit?leader=0 /audit/rounds/1 /audit/rounds/1/readings/0"
    searches = [f"/audit/search?q={quote(text)}" for text in ("12:00", "<img src=x>")]
    for path in (*paths.split(), *searches, "/api/statement?format=html"):
        answer = client.get(path)
        assert (answer.code, "<img" in answer.text, "&lt;img" in answer.text) == (200, False, True)
    assert "\n'=1+1," in client.get("/api/statement?format=csv&member=1").text


@pytest.mark.parametrize(
    "path",
    [
        *(f"/community?period={text}" for text in ("x", "2026-13", "9999-12", "0001-01-01")),
        *(f"/audit/search?q={text}" for text in ("nobody", "25:61", "0001-01-01", "%00", "%C2%B2")),
        *(f"/api/statement?from={text}" for text in ("x", "0001-01", "1960-01", "9999-12-31")),
        *(f"/api/{kind}/{n}" for kind in ("rounds", "blocks", "slots") for n in (-1, 999, 10**30)),
        "/api/statement?from=2026-06-15&until=2026-06-14",
        "/api/statement?until=9999-12-31T23:59",
        "/api/statement?format=pdf",
        "/api/statement?member=3",
        "/api/rounds?limit=201",
        "/api/rounds?leader=3",
        "/api/transactions/%FF",
        "/api/home",
        "/audit/rounds/1/readings/9",
        "/home/3",
        "/static/..%2Fapp.py",
    ],
)
def test_a_bad_request_is_refused(client, path):
    assert client.get(path).code in (400, 404, 422)


@pytest.mark.parametrize("period", ["1970-01-01", "2026-06", "2026-10-25", "2999-12"])
def test_any_period_has_a_page(client, period):
    assert client.get(f"/community?period={period}").code == 200
    assert client.get(f"/home/1?period={period}").code == 200


def test_the_api_is_described(client):
    for path, item in client.get("/api/openapi.json").json["paths"].items():
        assert "$ref" in item["get"]["responses"]["200"]["content"]["application/json"]["schema"]
        assert path in client.get("/api").text


def test_a_ledger_that_fails_shows_no_figures(serve, day, tmp_path):
    ledger = shutil.copy(day / "ledger", tmp_path / "ledger")
    content = ledger.read_bytes()
    ledger.write_bytes(content.replace(b"Europe/Madrid", b"Europe/Berlin"))
    client = serve(ledger)
    assert client.get("/api/status").json["state"] == "failed"
    for path in ("/community", "/home/0", "/audit"):
        answer = client.get(path)
        assert (answer.code, "fails verification" in answer.text) == (503, True)
    assert client.get("/api/statement?format=csv").code == 503


def test_a_broken_index_leaves_a_home_its_meters(serve, day, tmp_path):
    with closing(sqlite3.connect(tmp_path / "other")) as other:
        other.execute("CREATE TABLE notes (text)")
    status = HomeStatus("flat", "EUR", 0, pv_w=1230)
    client = serve(day / "ledger", tmp_path / "other", status=lambda: status)
    assert client.get("/healthz").code == 200
    assert "1.23" in client.get("/").text
    assert "cannot be used as an index" in client.get("/").text


def test_serve_refuses_what_is_no_ledger(tmp_path):
    assert deltagrid("serve", tmp_path / "none", "--index", tmp_path / "index").code == 2
