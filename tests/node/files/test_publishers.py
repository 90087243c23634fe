"""Publishers' price files and other tables of prices. All of them are synthetic."""

import json
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from deltagrid.files.community import load_community
from deltagrid.files.prices import known_prices, load_prices, price_warnings, read_price_file
from deltagrid.files.publishers import is_price_file
from deltagrid.files.scenario import load_scenario
from deltagrid.model.errors import InputError
from deltagrid.service import price_inbox
from deltagrid.service.settings import PriceSettings
from deltagrid.service.steward import price_doubts
from tests.runs import deltagrid, read_csv

CET = ZoneInfo("Europe/Brussels")
DAYS = [("2026-03-29", 23), ("2026-06-14", 24), ("2026-10-25", 25)]
DAY = "2026-06-14"
BE, NL = "10YBE----------2", "10YNL----------L"


def start_s(day):
    return int(datetime.fromisoformat(day).replace(tzinfo=CET).timestamp())


def at(time_s, zone=CET):
    return datetime.fromtimestamp(time_s, zone)


def series(prices, day=DAY, step_s=3600, *, count=None, curve="A01", zone=BE, more=""):
    """`prices` maps positions to prices per MWh."""
    first, end = (at(start_s(day) + n * step_s, UTC) for n in (0, count or max(prices)))
    points = "".join(
        f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
        for position, price in prices.items()
    )
    return (
        f"<TimeSeries><in_Domain.mRID>{zone}</in_Domain.mRID>{more}"
        "<currency_Unit.name>EUR</currency_Unit.name>"
        f"<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>{curve}</curveType>"
        f"<Period><timeInterval><start>{first:%Y-%m-%dT%H:%MZ}</start><end>{end:%Y-%m-%dT%H:%MZ}"
        f"</end></timeInterval><resolution>PT{step_s // 60}M</resolution>{points}</Period>"
        "</TimeSeries>"
    )


def document(*parts):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<Publication_MarketDocument xmlns="urn:x:7:3">'
        f"<type>A44</type>{''.join(parts)}</Publication_MarketDocument>"
    )


def sequence(number):
    name = "classificationSequence_AttributeInstanceComponent.position"
    return f"<{name}>{number}</{name}>"


def xml(day, prices, step_s):
    return document(series(dict(enumerate(prices, 1)), day, step_s))


def new_csv(day, prices, step_s):
    def text(time_s):
        return f"{at(time_s):%d/%m/%Y %H:%M:%S}" + at(time_s).strftime(" (%Z)") * (
            at(time_s).hour == 2
        )

    times = range(start_s(day), 2**32, step_s)
    return '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)"\n' + "".join(
        f'"{text(t)} - {text(t + step_s)}","BZN|BE","Sequence {number}","{price + extra}"\n'
        for t, price in zip(times, prices, strict=False)
        for number, extra in ((2, 7), (1, 0))
    )


def old_csv(day, prices, step_s):
    """It has an empty row for the hour that clocks skip, and does not mark the repeated one."""
    walls = (at(start_s(day) + n * step_s).replace(tzinfo=None) for n in range(len(prices)))
    rows = [(wall, price, "EUR") for wall, price in zip(walls, prices, strict=True)]
    if day == DAYS[0][0]:
        rows.insert(7200 // step_s, (datetime.fromisoformat(f"{day} 02:00"), "", ""))
    return '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|BE"\n' + "".join(
        f'"{t:%d.%m.%Y %H:%M} - {t + timedelta(0, step_s):%d.%m.%Y %H:%M}","{price}","{unit}"\n'
        for t, price, unit in rows
    )


def marginalpdbc(day, prices, _step_s):
    rows = (f"{day.replace('-', ';')};{n};{p + 9};{p};\n" for n, p in enumerate(prices, 1))
    return f"MARGINALPDBC;\n{''.join(rows)}*\n"


def awattar(day, prices, step_s):
    times = range(start_s(day) * 1000, 2**42, step_s * 1000)
    data = [
        {"start_timestamp": t, "end_timestamp": t + step_s * 1000}
        | {"marketprice": price, "unit": "Eur/MWh"}
        for t, price in zip(times, prices, strict=False)
    ]
    return json.dumps({"object": "list", "data": data})


def cents_table(day, prices, step_s):
    return "Zeit;Preis (ct/kWh)\n" + "".join(
        f"{at(start_s(day) + n * step_s):%d.%m.%Y %H:%M};{price / 10:.3f}\n".replace(
            ".", ","
        ).replace(",", ".", 2)
        for n, price in enumerate(prices)
    )


FORMS = [xml, new_csv, old_csv, marginalpdbc, awattar, cents_table]


@pytest.fixture
def convert(tmp_path):
    """Gives the run, and each row's hour after midnight with its price per MWh."""

    def run(texts, *options, day=DAY):
        texts = [texts] if isinstance(texts, str) else texts
        paths = [tmp_path / f"in{number}" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        ran = deltagrid("prices", "import", *paths, "--out", tmp_path / "out.csv", *options)
        return ran, {
            (datetime.fromisoformat(row["time"]).timestamp() - start_s(day)) / 3600: float(
                Decimal(row["price_per_kwh"]) * 1000
            )
            for row in (read_csv(tmp_path / "out.csv") if ran.code == 0 else ())
        }

    return run


@pytest.fixture
def community(tmp_path):
    def load(text, keys="", timezone="Europe/Brussels", currency="EUR"):
        (tmp_path / "p").write_text(text)
        (tmp_path / "c.toml").write_text(
            f'name = "t"\ntimezone = "{timezone}"\ncurrency = "{currency}"\n[[member]]\nid = "a"\n'
            f'[tariff]\nbuy_file = "p"\nsell_file = "p"\n{keys}'
        )
        return load_community(tmp_path / "c.toml")

    return load


def hourly(terms, hours=2):
    first = start_s(DAY) // 60
    return [price[2:] for price in load_prices(terms, range(first, first + 60 * hours))]


@pytest.mark.parametrize("step_s", [3600, 900])
@pytest.mark.parametrize(("day", "hours"), DAYS)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_on_days_of_every_length(convert, tmp_path, form, day, hours, step_s):
    prices = [n * 37 % 101 - 20.25 for n in range(hours * 3600 // step_s)]
    ran, rows = convert(form(day, prices, step_s), "--timezone", "Europe/Brussels", day=day)
    assert rows == {n * step_s / 3600: price for n, price in enumerate(prices)}, ran.err
    assert ("wholesale" in ran.err) == (form is not cents_table)
    assert is_price_file(tmp_path / "in0")


@pytest.mark.parametrize(
    "case", ["entsoe-csv", "entsoe-xml-a03", "omie-marginalpdbc", "awattar-json"]
)
def test_the_shared_cases(shared, case):
    folder = shared / "cases/files" / case
    expected = json.loads((folder / "expected.json").read_text())
    terms = load_community(folder / "community.toml")
    spans = read_price_file(folder / expected["file"], terms, "buy")["buy"]
    found = {f"{at(s.start_s, UTC):%Y-%m-%dT%H:%M:%SZ}": s.micro_per_kwh / 1e6 for s in spans}
    assert len(found) == expected["periods"] and expected["per_kwh"].items() <= found.items()
    assert sum(found.values()) / len(found) == pytest.approx(expected["mean_per_kwh"], abs=1e-7)


def test_a_missing_point_repeats_only_in_curve_a03(convert):
    rows = convert(document(series({1: 5, 3: -7}, count=4, curve="A03")))[1]
    assert rows == {0: 5, 1: 5, 2: -7, 3: -7}
    ran, rows = convert(document(series({1: 5, 3: -7}, count=4)))
    assert rows == {0: 5, 2: -7} and "no prices from 2026-06-14T01:00" in ran.err


def test_other_auctions_are_left_out_and_fill_no_gap(convert):
    intraday = "<contract_MarketAgreement.type>A07</contract_MarketAgreement.type>"
    others = [series({1: 9, 2: 9, 3: 9}, more=more) for more in (sequence(2), intraday)]
    ran, rows = convert(document(*others, series({1: 1, 2: 2}, more=sequence(1))))
    assert rows == {0: 1, 1: 2} and "only sequence 1" in ran.err


@pytest.mark.parametrize(("day", "expected"), [("2024-06-14", [50]), (DAY, [1, 2, 3, 4])])
def test_of_two_resolutions_that_of_the_main_auction_is_read(convert, day, expected):
    text = document(series({n: n for n in range(1, 5)}, day, 900), series({1: 50}, day))
    ran, rows = convert(text, day=day)
    assert list(rows.values()) == expected and "two resolutions" in ran.err


def test_zones_are_chosen_and_never_mixed(convert):
    ours, theirs = series({1: 1}), series({1: 2}, zone=NL)
    both = document(ours, theirs)
    assert "choose with --zone" in convert(both)[0].err
    assert convert(both, "--zone", "nl")[1] == convert(both, "--zone", NL)[1] == {0: 2}
    assert convert(both, "--timezone", "Europe/Brussels")[1] == {0: 1}
    assert "separately" in convert([document(ours), document(theirs)])[0].err
    iberian = marginalpdbc(DAY, [1] * 24, 3600)
    assert convert(iberian, "--timezone", "Europe/Lisbon")[1][0] == 10
    assert convert(iberian, "--timezone", "Europe/Lisbon", "--zone", "ES")[1][0] == 1
    assert "none for the zone FR" in convert(iberian, "--zone", "FR")[0].err


def test_a_missing_price_stays_missing_through_an_import(convert, community, tmp_path):
    convert(old_csv(DAY, [1] * 5 + ["n/e"] * 7 + [2] * 84, 900))
    terms, first = community((tmp_path / "out.csv").read_text()), start_s(DAY) // 60
    known = known_prices(terms, range(first, first + 180))
    assert known[-1].end_slot == first + 75


GOOD = document(series({1: 1, 2: 2}))
ERROR = (
    '<Acknowledgement_MarketDocument xmlns="urn:x"><Reason><code>999</code>'
    "<text>No matching data</text></Reason></Acknowledgement_MarketDocument>"
)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ERROR, "No matching data"),
        (GOOD[:-40], "cut short"),
        (GOOD.replace("\n", '<!DOCTYPE d [<!ENTITY e "1">]>'), "entities"),
        (GOOD.replace("A44", "A65"), "document type 'A65'"),
        (GOOD.replace("A01", "A05"), "curve type"),
        (GOOD.replace("PT60M", "P1D"), "resolution"),
        (document(series({1: 1, 3: 2}, count=2)), "outside its period"),
        (document(series({1: 1}), series({1: 2})), "two prices"),
        (document(series({1: 1}, more=sequence(2))), "only sequence 2"),
        (document(series({1: "NaN"})), "not a price"),
        (old_csv("2026-10-25", [1] * 3, 3600), "happens twice"),
        (old_csv(DAY, [1] * 24, 3600).replace('"EUR"', '"PLN"', 1), "mixes the currencies"),
        (marginalpdbc(DAY, [1] * 24, 900)[:-2], "cut short"),
        (marginalpdbc("2026-10-25", [1] * 96, 900), "has 100 periods"),
        (marginalpdbc(DAY, [1] * 24, 3600).replace(";7;", ";25;"), "no price for period 7"),
        (awattar(DAY, [1], 3600).replace("Eur/MWh", "MW"), "not a unit"),
        (awattar(DAY, [], 3600), "no prices"),
        (cents_table(DAY, [1, 2], 3600), "give --timezone"),
        (f"time,Price\n{DAY}T00:00Z,5\n", "gives no unit"),
        (f"time,AT [€/MWh],CH [€/MWh]\n{DAY}T00:00Z,5,6\n", "--column"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_refusals(convert, text, cause):
    ran, _ = convert(text)
    assert ran.code == 2 and cause in ran.err


def table(header, *rows):
    return "\n".join([header, *(f"{DAY} 0{n}:00,{row}" for n, row in enumerate(rows)), ""])


@pytest.mark.parametrize(
    ("header", "currency", "per_kwh"),
    [
        ("time,Price (EUR/MWh)", "€", 0.008),
        ("time,spot_eur_mwh", "EUR", 0.008),
        ("time,price_per_mwh", "SEK", 0.008),
        ("time,Deutschland/Luxemburg [€/MWh] Originalauflösungen", "EUR", 0.008),
        ("time,Prix (c€/kWh)", "EUR", 0.08),
        ("time,price_ct_kwh", "EUR", 0.08),
        ("time,Price in cents per kWh", "USD", 0.08),
        ("time,Unit rate (p/kWh)", "£", 0.08),
        ("time,Pris (øre/kWh)", "NOK", 0.08),
        ("time,Tarif Rp./kWh", "CHF", 0.08),
        ("time,Pris kr/kWh", "DKK", 8),
        ("time,Price per kWh (ct)", "EUR", 0.08),
        ("time,Price/kWh (c€)", "EUR", 0.08),
        ("time,Price per kWh in p", "GBP", 0.08),
        ("time,Price (GBp/kWh)", "GBP", 0.08),
        ("time,Price (EURc/kWh)", "EUR", 0.08),
        ("time,Price (senti/kWh)", "EUR", 0.08),
        ("time,Precio/MWh P1", "EUR", 0.008),
        ("time,Price (KRW/MWh)", "KRW", 0.008),
        ("time,Price\n,EUR/MWh", "EUR", 0.008),
        ("All in ct/kWh\ntime,Price", "EUR", 0.08),
    ],
)
def test_a_tables_unit_is_read_from_its_heading(community, header, currency, per_kwh):
    assert hourly(community(table(header, 8, 9), currency=currency))[0][0] == round(per_kwh * 1e6)


def test_a_table_follows_the_clock_that_its_heading_names(community):
    text = table("Delivery start (CET),Price (EUR/MWh)", 8, 9)
    assert hourly(community(text, timezone="Europe/Helsinki")) == [(8000, 8000), (9000, 9000)]


def test_money_that_a_heading_does_not_show_is_asked_for(community):
    unknown = table("time,Price (s/kWh)", 1, 2)
    with pytest.raises(InputError, match="'s' may be a currency or a part of one"):
        hourly(community(unknown))
    for text in (unknown, table("time,Tariff price per kWh", 1, 2)):
        assert hourly(community(text, 'unit = "ct/kWh"'))[0] == (10_000, 10_000)
    with pytest.raises(InputError, match="is in KRW, but the currency is EUR"):
        hourly(community(table("time,Price (KRW/MWh)", 1, 2)))


def test_a_tables_columns_are_chosen_by_side_currency_or_name(community):
    sides = table("time,Export price (ct/kWh),Import price (ct/kWh)", "5,30", "5,30")
    assert hourly(community(sides))[0] == (300_000, 50_000)
    money = table("time,SpotPriceDKK/MWh,SpotPriceEUR/MWh", "75,10", "75,10")
    assert hourly(community(money, currency="DKK"))[0] == (75_000, 75_000)
    keys = 'buy_column = "b"\nsell_column = "a"\nunit = "EUR/MWh"'
    assert hourly(community(table("time,a,b", "1,2", "1,2"), keys))[0] == (2000, 1000)
    with pytest.raises(InputError, match="contradicts"):
        hourly(community(sides, 'unit = "EUR/MWh"'))


@pytest.mark.parametrize(
    ("text", "currency"),
    [(GOOD, "CHF"), (GOOD.replace("EUR", "PLN"), "EUR"), (table("time,Price ct/kWh", 1, 2), "SEK")],
    ids=range(3),
)
def test_another_currency_is_refused(community, text, currency):
    with pytest.raises(InputError, match=f"but the currency is {currency}"):
        hourly(community(text, currency=currency))


@pytest.mark.parametrize(
    "text",
    [
        table("time,Usage (kWh),Unit rate (p/kWh)", "1,2"),
        table("time,CO2 g/kWh", 1),
        table("time,Energy sent (kWh)", 1),
        '{"inputs": 1}',
    ],
    ids=range(4),
)
def test_other_files_are_not_prices(tmp_path, text):
    (tmp_path / "f").write_text(text)
    assert not is_price_file(tmp_path / "f")


SIGNED = document(series({1: 100, 2: -50}))
CONTRACT = "buy_markup_percent = 3\nbuy_surcharge_per_kwh = 0.12\nbuy_tax_percent = 20\n"


def test_what_the_supplier_adds_is_right_on_both_sides_of_zero(community, convert):
    terms = community(SIGNED, CONTRACT + "sell_markup_percent = -9")
    assert hourly(terms) == [(267_600, 91_000), (85_800, -54_500)]
    assert hourly(community(SIGNED, "buy_factor = 1.1")) == [(110_000, 100_000), (-55_000, -50_000)]
    options = "--markup-percent", 3, "--surcharge-per-kwh", 0.12, "--tax-percent", 20
    ran, rows = convert(SIGNED, *options)
    assert (rows, ran.err) == ({0: 267.6, 1: 85.8}, "")
    assert "--tax-percent: is in percent" in convert(SIGNED, "--tax-percent", 0.21)[0].err


def test_a_tax_changes_on_its_date_and_counts_towards_the_limit(community):
    change = f"buy_tax_percent = 10\n[[tariff.change]]\nfrom = {DAY}T01:00:00\nbuy_tax_percent = 0"
    terms = community(SIGNED, change)
    assert [buy for buy, _ in hourly(terms)] == [110_000, -50_000]
    assert type(terms.tariff).model_validate(terms.tariff.as_table()) == terms.tariff
    with pytest.raises(InputError, match="beyond"):
        hourly(community(SIGNED, "buy_surcharge_per_kwh = 9\nbuy_tax_percent = 21"))


def test_a_wholesale_or_foreign_price_is_doubted_until_the_tariff_speaks(community):
    foreign, wholesale = price_warnings(community(SIGNED, timezone="Europe/Paris"))
    assert "zone BE" in foreign and "wholesale" in wholesale
    keys = 'zone = "BE"\nbuy_surcharge_per_kwh = 0'
    assert price_warnings(community(SIGNED, keys, "Europe/Paris")) == []


def test_the_inbox_takes_a_publishers_file_and_the_tariff_adds_to_it(
    community, tmp_path, monkeypatch
):
    monkeypatch.setattr(price_inbox, "_QUIET_S", 0)
    (tmp_path / "in/buy").mkdir(parents=True)
    (tmp_path / "in/buy/day.xml").write_text(SIGNED)
    inbox = price_inbox.PriceInbox(PriceSettings(folder=tmp_path / "in"), tmp_path, None)

    def poll(keys):
        terms = community(table("time,price_per_kwh", 0.5, 0.5), keys, "Europe/Paris")
        inbox.poll(terms)
        inbox.poll(terms)
        return terms

    poll("")
    assert "zone BE" in inbox.problem and not inbox.received["buy"]
    assert "wholesale" in price_doubts(poll('zone = "BE"'), inbox) and not inbox.problem
    terms, first = poll(f'zone = "BE"\n{CONTRACT}'), start_s(DAY) // 60
    assert price_doubts(terms, inbox) is None
    posted = known_prices(terms, range(first, first + 120), inbox.received)
    assert [price[2] for price in posted] == [267_600, 85_800]


def test_a_simulation_passes_the_doubt_on(community, tmp_path):
    community(SIGNED)
    rows = (f"{DAY}T0{hour}:00,1" for hour in range(2))
    (tmp_path / "profiles.csv").write_text("\n".join(["time,a_demand_kw", *rows]))
    path = tmp_path / "c.toml"
    path.write_text(path.read_text() + '[simulation]\nprofiles = "profiles.csv"')
    assert any("wholesale" in note for note in load_scenario(path).notes)


def test_a_unit_that_our_own_headings_overrule_is_named(community):
    table = f"time,price_per_kwh\n{DAY}T00:00,0.1\n{DAY}T01:00,0.2"
    [warning] = price_warnings(community(table, 'unit = "ct/kWh"'))
    assert "not by tariff.unit" in warning
