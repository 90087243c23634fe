import subprocess
from contextlib import suppress

import pytest
from playwright.sync_api import expect

from deltagrid.model.status import DeviceStatus, HomeStatus
from deltagrid.web.site import PublishedSeries
from deltagrid_network.addresses import LOOPBACK, free_port
from tests.browser import DESKTOP, PHONE, browser, visit  # noqa: F401
from tests.components import need_raw_sockets, wait_until
from tests.neighbourhood import Neighbourhood
from tests.runs import COMMAND, HEATER, simulate, write_community

PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def live(tmp_path_factory, client_of):
    """A testbed that trades a slot a second, for longer than the tests take."""
    need_raw_sockets()
    folder, listen = tmp_path_factory.mktemp("live"), f"{LOOPBACK}:{free_port()}"
    homes = {"<b>sun": (4, 0.3), "tank": (0, 0.4), "flat": (0, 0.9)}
    community = write_community(folder, homes, extra={"tank": HEATER})
    options = ["--from", "09:00", "--speed", "60", "--trigger", "periodic", "--serve", listen]
    client = client_of(f"http://{listen}")

    def has_traded():
        with suppress(OSError):
            return client.get("/api/community").json.get("rounds", 0) > 3

    with subprocess.Popen([*COMMAND, "testbed", community, "--out", folder / "o", *options]) as run:
        try:
            wait_until(has_traded, 120)
            yield client.url
        finally:
            run.terminate()
    assert run.returncode == 130


@pytest.mark.parametrize("screen", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_a_walk_from_the_savings_to_a_signature(live, visit, screen):  # noqa: F811
    seen = visit(live, **screen)
    page = seen.page

    def follow(link, heading, charts=0):
        if link:
            page.get_by_role("link", name=link).first.click()
        expect(page.locator("h1")).to_contain_text(heading, timeout=PATIENCE_MS)
        expect(page.locator(".state")).to_contain_text("Ledger verified")
        expect(page.get_by_role("slider")).to_have_count(charts, timeout=PATIENCE_MS)
        assert seen.overflow_px() == 0

    follow(None, "test", charts=2)
    expect(page.locator(".headline")).to_contain_text("Together we saved")
    expect(page.locator(".headline")).to_be_in_viewport()
    follow("Whole month", "test", charts=2)
    follow("My home", "Choose your home")
    follow("<b>sun", "<b>sun", charts=1)
    with page.expect_download() as download:
        page.get_by_role("button", name="CSV").click()
    assert "<b>sun" in download.value.path().read_text()
    follow("worked out", "Slot 2026-06-14")
    page.locator("td a").first.click()
    follow(None, "Reading by <b>sun")
    follow("round", "Round")
    follow("block", "Block")
    page.locator("dd a").click()
    follow(None, "Transaction: round")
    follow("Blocks", "Blocks")
    follow("Audit", "Rounds")
    follow("API", "API")
    page.goto(f"{live}/home/1")
    page.get_by_role("button", name="Page to print").click()
    expect(page.locator("table").first).to_contain_text("tank", timeout=PATIENCE_MS)
    assert seen.errors == []
    assert all(url.startswith((live, "data:")) for url in seen.requests)


@pytest.mark.slow
def test_the_keyboard_keeps_its_place_while_the_page_refreshes(live, visit):  # noqa: F811
    page = visit(live).page

    def tab_to(selector):
        for _ in range(40):
            page.keyboard.press("Tab")
            if page.locator(f"{selector}:focus").count():
                return
        pytest.fail(f"Tab never reaches {selector}")

    tab_to(".skip")
    page.keyboard.press("Enter")
    tab_to("[role=slider]")
    page.keyboard.press("End")
    expect(page.locator(".readout").first).to_contain_text("Solar power 4.00")
    last_round = page.locator("#now a")
    expect(last_round).not_to_have_text(last_round.inner_text(), timeout=PATIENCE_MS)
    expect(page.get_by_role("slider").first).to_be_focused()
    page.goto(f"{live}/audit")
    tab_to("[type=search]")
    page.keyboard.type("09:01\n")
    expect(page.locator("h1")).to_have_text("Slot 2026-06-14 09:01", timeout=PATIENCE_MS)


def test_a_home_shows_its_battery_and_its_plugins_outputs(serve, day, visit):  # noqa: F811
    battery = DeviceStatus("cellar", "battery", True, "modbus", state_of_charge=0.64)
    status = HomeStatus("flat", "EUR", 0, (battery,))
    outputs = [
        PublishedSeries("<i>sky", "pv", "kW", 0, 900, [1, float("nan")], [0.5, 0], [1.5, 2]),
        PublishedSeries("broken", "plan", "kW", 0, 900, ["x"]),
    ]
    seen = visit(serve(day / "ledger", status=lambda: status, outputs=lambda: outputs).url)
    expect(seen.page.locator("#now")).to_contain_text("64 % full")
    expect(seen.page.locator("#outputs h3")).to_have_text("pv by <i>sky")
    seen.page.locator("#outputs [role=slider]").focus()
    expect(seen.page.locator("#outputs .readout")).to_contain_text("Upper bound 1.50")
    assert seen.errors == []


@pytest.mark.slow
def test_a_node_opens_on_its_own_home(tmp_path, visit):  # noqa: F811
    need_raw_sockets()
    with Neighbourhood(tmp_path) as homes:
        homes.start("sun", "tank")
        wait_until(lambda: "Round 1<" in homes.get("tank", "/audit/rounds/1")[1], 120)
        seen = visit(f"http://{homes.config('tank').settings.web.listen}", **PHONE)
        expect(seen.page.locator("h1")).to_have_text("tank")
        expect(seen.page.locator("#now")).to_contain_text("% full", timeout=PATIENCE_MS)
        assert (seen.errors, seen.overflow_px()) == ([], 0)
        assert "away since" in homes.get("tank", "/community")[1]
        assert "deltagrid_rounds_total" in homes.get("tank", "/metrics")[1]


@pytest.fixture(scope="module")
def plant(tmp_path_factory, serve):
    folder = tmp_path_factory.mktemp("plant")
    battery = "battery = { capacity_kwh = 10, power_kw = 3, soc = 0.5 }"
    market = "slot_seconds = 1800\n[plugin.vpp]\nband_per_kw_h = 0.02"
    homes = {"<b>store": (0, 0.1), "flat": (0, 0.4)}
    community = write_community(folder, homes, market=market, extra={"<b>store": battery})
    simulate(community, folder / "out", "--set-point", "1@10:00-11:00")
    return serve(folder / "out" / "ledger"), folder / "out"


@pytest.mark.slow
@pytest.mark.parametrize("screen", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_the_plant_shows_its_calls_and_shares(plant, visit, screen):  # noqa: F811
    client, out = plant
    seen = visit(f"{client.url}/community", **screen)
    seen.page.get_by_role("link", name="Plant", exact=True).click()
    revenue = float(client.get("/api/plant").json["revenue"])
    expect(seen.page.locator(".headline")).to_contain_text(f"we earned €{revenue:.2f}")
    expect(seen.page.get_by_role("slider")).to_have_count(1, timeout=PATIENCE_MS)
    expect(seen.page.get_by_role("region", name="Shares")).to_contain_text("<b>store")
    expect(seen.page.get_by_role("region", name="Calls")).to_contain_text("Set-point")
    assert (seen.overflow_px(), seen.errors) == (0, [])
    report = visit((out / "report.html").as_uri(), **screen)
    for title in ("Our power plant", "Our batteries"):
        expect(report.page.get_by_role("img", name=title)).to_be_visible()
    assert (report.overflow_px(), report.errors) == (0, [])


@pytest.mark.slow
def test_a_commitment_can_be_read_on_the_audit_pages(plant):
    client, _ = plant
    blocks = (client.get(f"/api/blocks/{number}").json["transactions"] for number in range(12))
    posted = next(key for block in blocks for key, kind in block.items() if kind == "commitments")
    assert "PRODUCT_BAND" in client.get(f"/audit/transactions/{posted}").text
