from dataclasses import fields, replace
from decimal import Decimal

import pytest

from deltagrid.web.report import RoundMark, render_report
from tests.browser import PHONE, browser, find_chromium, visit  # noqa: F401
from tests.node.web.report.samples import HOSTILE, sample, troubled

# The colours are all outside the greys of the grid and the labels.
COLOURED_PIXELS = """canvases => canvases.map(canvas => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    let count = 0;
    for (let i = 0; i < data.length; i += 4)
        count += data[i + 3] > 100 && Math.abs(data[i] - data[i + 2]) > 80;
    return count;
})"""
TIME_TICKS = "Object.values(Chart.instances)[0].scales.x.ticks.map(t => [t.label, t.value])"


def first_slots(count):
    data = sample(2)
    series = [field.name for field in fields(data) if field.name.endswith(("_kw", "_per_kwh"))]
    cut = {name: getattr(data, name)[:count] for name in series}
    return replace(data, rounds=data.rounds[:count], **cut)


CASES = {
    "day": sample,
    "troubled": troubled,
    "one member": lambda: sample(1),
    "one slot": lambda: first_slots(1),
    "no demand": lambda: sample(demand_kw=[0] * 1440),
    "long names": lambda: sample(["W" * 64, "b"], name="W" * 64, currency="CHF"),
    "large month": lambda: sample(180, day="2026-10-10", days=30),
}


@pytest.fixture
def report(visit, tmp_path):  # noqa: F811
    def open_report(data, **options):
        path = tmp_path / "report.html"
        path.write_text(render_report(data), encoding="utf-8")
        return visit(path.as_uri(), **options)

    return open_report


@pytest.mark.parametrize("case", CASES)
def test_a_phone_draws_every_chart_offline_and_within_its_width(report, case):
    seen = report(CASES[case](), **PHONE)
    pixels = seen.page.locator(".plot canvas").evaluate_all(COLOURED_PIXELS)
    assert len(pixels) >= 3
    assert min(pixels) > 50
    assert seen.errors == []
    assert seen.requests == [seen.page.url]
    assert seen.overflow_px() == 0


def test_a_report_with_nothing_in_it_opens(report):
    seen = report(replace(first_slots(0), bills=[]))
    assert seen.errors == []
    assert "no difference" in seen.page.inner_text("#summary")


def test_markup_in_names_stays_text(report):
    name = HOSTILE[0]
    rounds = [RoundMark(sample().start_s, member, HOSTILE[2]) for member in HOSTILE]
    seen = report(sample(HOSTILE, name=name, currency=name, head=name, rounds=rounds))
    page = seen.page
    page.focus("#rounds .plot")
    assert page.inner_text("#rounds .readout").endswith(f"{HOSTILE[2]}: {', '.join(HOSTILE)}")
    assert page.locator("tbody th").all_text_contents() == HOSTILE * 3
    assert page.inner_text("h1") == name
    assert page.locator("b, img").count() == 0
    assert seen.errors == []


def test_bills_are_readable_and_add_up_without_javascript(report):
    data = sample(180)
    page = report(data, java_script_enabled=False).page

    def figures(table):
        text = page.inner_text(table).replace("€", "").replace(",", "")
        lines = [line for line in text.replace("\N{MINUS SIGN}", "-").splitlines() if "." in line]
        return [[Decimal(cell) for cell in line.split()[1:]] for line in lines]

    for table in ("#energy table", "#bills table"):
        *rows, total = figures(table)
        assert len(rows) == 180
        assert [sum(column) for column in zip(*rows, strict=True)] == total
    assert all(alone - cost == saved for cost, alone, saved in rows)
    assert float(total[0]) == round(sum(bill.cost for bill in data.bills), 2)
    assert page.inner_text(".headline") == f"Together we saved €{total[2]}"


def test_the_saving_is_on_a_phones_first_screen(report):
    box = report(troubled(), **PHONE).page.locator("#summary").bounding_box()
    assert box["y"] + box["height"] < PHONE["viewport"]["height"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("timezone", "day", "noon_hours"),
    [
        ("Europe/Madrid", "2026-03-29", 11),
        ("Europe/Madrid", "2026-10-25", 13),
        ("Asia/Kathmandu", "2026-06-21", 12),
    ],
)
def test_the_axis_follows_the_communitys_clock(report, timezone, day, noon_hours):
    data = sample(2, day=day, timezone=timezone)
    ticks = dict(report(data, timezone_id="America/Los_Angeles").page.evaluate(TIME_TICKS))
    assert ticks["00:00"] == data.start_s
    assert ticks["12:00"] == data.start_s + noon_hours * 3600
    assert ticks["24:00"] == data.start_s + len(data.pv_kw) * 60


@pytest.mark.slow
def test_the_keyboard_reads_values_through_a_repeated_hour(report):
    page = report(troubled(), timezone_id="Asia/Tokyo").page
    page.focus("#power .plot")

    def after(*keys):
        for key in keys:
            page.keyboard.press(key)
        return page.inner_text("#price .readout")

    assert after("Tab", "PageUp", "PageUp", "ArrowLeft").startswith("02:05 CEST")
    assert after(*["Shift+ArrowRight"] * 6).startswith("02:05 CET")
    assert "The grid pays \N{MINUS SIGN}0.0700" in after()
    assert after("End") == "23:59 CET, not settled yet"


def test_the_pointer_reads_values(report):
    page = report(sample()).page
    page.hover("#power .plot")
    assert page.inner_text("#power .readout").startswith("11:")


@pytest.mark.slow
def test_power_is_averaged_until_the_reader_asks_for_detail(report):
    seen = report(sample(demand_kw=[15] + [0] * 1439))
    for demand in ("1.00", "15.00"):
        seen.page.focus("#power .plot")
        assert f"Household demand {demand} " in seen.page.inner_text("#power .readout")
        seen.page.click("#power .option")
    assert seen.page.evaluate("Object.keys(Chart.instances).length") == 3
    assert seen.errors == []


@pytest.mark.slow
def test_charts_are_redrawn_for_paper(report):
    page = report(sample()).page
    page.evaluate("""() => {
        window.widths = [];
        Chart.getChart(document.querySelector("#price .plot canvas")).options.onResize =
            (_, size) => widths.push(size.width);
    }""")
    page.pdf(format="A4")
    assert 600 < min(page.evaluate("widths")) < 750


@pytest.mark.parametrize(
    ("ci", "outcome"), [("true", pytest.fail.Exception), ("", pytest.skip.Exception)]
)
def test_a_missing_browser_fails_only_in_ci(monkeypatch, tmp_path, ci, outcome):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as raised:
        find_chromium()
    assert raised.type is outcome
