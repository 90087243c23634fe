import json
from datetime import datetime, timedelta
from decimal import Decimal

import pytest

from deltagrid.files.community import load_community
from deltagrid.files.prices import known_prices, load_prices
from deltagrid.model.errors import InputError
from tests.runs import MADRID, deltagrid, read_csv

DAYS = [("2025-03-30", 23), ("2025-06-14", 24), ("2025-10-26", 25)]


def seconds(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=MADRID).timestamp())


def times(day, count, step_s=3600):
    return [datetime.fromtimestamp(seconds(day) + n * step_s, MADRID) for n in range(count)]


def omie(day, count):
    labels = [f"H{n // 4 + 1}Q{n % 4 + 1}" if count > 25 else str(n + 1) for n in range(count)]
    return (
        "OMIE - Mercado de electricidad;Fecha Emisión :01/01/2025 - 13:51;;"
        f"{datetime.fromisoformat(day):%d/%m/%Y};Precio del mercado diario (EUR/MWh);;\n\n"
        f";{';'.join(labels)};\nPrecio marginal en el sistema español (EUR/MWh);"
        + "".join(f"  {n},50;" for n in range(count))
        + "\nPrecio marginal en el sistema portugués (EUR/MWh);"
        + " -1.001,00;" * count
    )


def esios_csv(day, count):
    rows = (
        f"1001;PVPC;8741;Península;{n}.5;{t.isoformat()}" for n, t in enumerate(times(day, count))
    )
    return "\n".join(["id;name;geoid;geoname;value;datetime", *rows])


def esios_json(day, count):
    values = [
        {"value": value, "datetime": t.isoformat(timespec="milliseconds"), "geo_name": name}
        for n, t in enumerate(times(day, count))
        for name, value in [("Ceuta", 7), ("Península", n + 0.5)]
    ]
    return json.dumps({"indicator": {"id": 1001, "name": "PVPC", "values": values}})


def daily(day, count):
    hours = [
        {"Dia": f"{t:%d/%m/%Y}", "Hora": f"{t:%H}-{t.hour + 1:02}", "PCB": f"{n},50", "CYM": "7,00"}
        for n, t in enumerate(times(day, count))
    ]
    return json.dumps({"PVPC": hours})


@pytest.fixture
def convert(tmp_path):
    def run(*texts, zone="peninsula"):
        paths = [tmp_path / f"in{number}" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, encoding="latin-1")
        out = tmp_path / "out.csv"
        ran = deltagrid("prices", "import", *paths, "--out", out, "--zone", zone)
        rows = read_csv(out) if out.exists() else []
        return ran, [(row["time"], Decimal(row["price_per_kwh"]) * 1000) for row in rows]

    return run


@pytest.fixture
def community(tmp_path):
    def load(tariff):
        path = tmp_path / "community.toml"
        top = 'name = "t"\ntimezone = "Europe/Madrid"\n[[member]]\nid = "a"\n[tariff]\n'
        path.write_text(top + tariff)
        return load_community(path)

    return load


def slots(day, days=1):
    end = (datetime.fromisoformat(day) + timedelta(days)).isoformat()
    return range(seconds(day) // 60, seconds(end) // 60)


@pytest.mark.parametrize(("day", "hours"), DAYS)
@pytest.mark.parametrize(
    ("form", "per_hour"), [(omie, 1), (omie, 4), (esios_csv, 1), (esios_json, 1), (daily, 1)]
)
def test_every_format_on_days_of_every_length(convert, form, per_hour, day, hours):
    ran, rows = convert(form(day, hours * per_hour))
    assert "zone peninsula" in ran.out
    expected = times(day, hours * per_hour, 3600 // per_hour)
    assert rows == [(time.isoformat(), n + 0.5) for n, time in enumerate(expected)]


@pytest.mark.parametrize(
    ("form", "zone", "first"),
    [
        (omie, "portugal", ("2025-06-13T23:00:00+01:00", -1001)),
        (esios_json, "Ceuta", ("2025-06-14T00:00:00+02:00", 7)),
        (daily, "melilla", ("2025-06-14T00:00:00+02:00", 7)),
        (daily, "canarias", ("2025-06-14T00:00:00+01:00", 0.5)),
    ],
)
def test_zones(convert, form, zone, first):
    assert convert(form("2025-06-14", 24), zone=zone)[1][0] == first


def test_files_are_joined_and_a_failed_run_changes_nothing(convert):
    day = omie("2025-06-14", 24)
    ran, rows = convert(omie("2025-06-16", 96), day, day)
    assert len(rows) == 120 and "no prices from 2025-06-15T00:00" in ran.err
    for texts, cause in [
        ([day, day.replace(" 3,50", " 3,60")], "two prices for 2025-06-14T03:00"),
        ([day, daily("2025-06-15", 24)], "import them separately"),
        ([omie("2025-10-26", 24)], "has 25 periods"),
        ([day[: day.index("23,50") + 2]], "cut short"),
        ([daily("2025-06-14", 24)[:-9]], "cut short"),
        (['{"PVPC": [1]}'], "not an ESIOS"),
        (["a,b\n1,2\n"], "not a price file"),
    ]:
        ran, after = convert(*texts)
        assert (ran.code, after) == (2, rows) and cause in ran.err
    assert "--zone" in convert(day, zone="ceuta")[0].err


def test_a_published_year(shared, community):
    folder = next(shared.rglob("esios_1001.csv.gz")).parent
    tariff = f"buy_file = '{folder}/esios_1001.csv.gz'\nsell_file = '{folder}/esios_1739.csv.gz'"
    expected = [
        (
            datetime.fromisoformat(row["utc_start"]).timestamp() // 60,
            *(Decimal(row[f"{side}_eur_mwh"]) * 1000 for side in ("buy", "sell")),
        )
        for row in read_csv(folder / "pvpc_buy_sell_2023_hourly.csv")
    ]
    prices = load_prices(community(tariff), slots("2023-01-01", 365))
    assert [(price.first_slot, *price[2:]) for price in prices] == expected


def test_one_side_from_a_file(community, tmp_path):
    (tmp_path / "p").write_text(daily("2025-06-14", 24))
    day = slots("2025-06-14")
    for key in ("file", "buy_file"):
        terms = community(f'{key} = "p"\nsell_per_kwh = 0.05\nbuy_surcharge_per_kwh = 0.1')
        assert load_prices(terms, day)[1][2:] == (101_500, 50_000)
        assert known_prices(terms, slots("2025-06-13", 3)) == load_prices(terms, day)
    with pytest.raises(InputError, match=r"add tariff\.sell_per_kwh or tariff\.sell_file"):
        load_prices(community('file = "p"'), day)
    with pytest.raises(InputError, match="is a buy price, not a sell price"):
        load_prices(community('sell_file = "p"\nbuy_per_kwh = 1'), day)


NIGHT = '[[tariff.period]]\nfrom = "22:00"\nuntil = "06:00"\ndays = ["sat"]\nbuy_per_kwh = 1\n'


@pytest.mark.parametrize(("saturday", "hours"), [("2025-03-29", 7), ("2025-10-25", 9)])
def test_a_night_across_a_clock_change(community, saturday, hours):
    prices = load_prices(
        community(f"buy_per_kwh = 2\nsell_per_kwh = 0\n{NIGHT}"), slots(saturday, 2)
    )
    assert [((end - first) / 60, buy) for first, end, buy, _ in prices] == [
        (22, 2e6),
        (hours, 1e6),
        (18, 2e6),
    ]


def test_the_first_period_wins_and_a_holiday_is_no_weekday(community):
    terms = community(
        'sell_per_kwh = 0\nholidays = ["12-31", 2026-01-02]\n'
        '[[tariff.period]]\ndays = ["holiday"]\nbuy_per_kwh = 1\n'
        "[[tariff.period]]\nmonths = [12]\nbuy_per_kwh = 2\n[[tariff.period]]\nbuy_per_kwh = 3"
    )
    assert [p[2] / 1e6 for p in load_prices(terms, slots("2025-12-30", 4))] == [2, 1, 3, 1]


def test_a_gap_between_periods_is_refused(community):
    with pytest.raises(InputError, match="none gives a buy price at 00:00"):
        community(f"sell_per_kwh = 0\n{NIGHT}")
