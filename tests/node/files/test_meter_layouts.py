"""Synthetic files with the headings of real operators, over both changes of the clocks."""

from datetime import UTC, timedelta
from itertools import groupby, pairwise
from zoneinfo import ZoneInfo

import pytest

from deltagrid.files.meters import read_meter
from tests.node.files.synthetic_meters import (
    AUTUMN,
    SPRING,
    VIENNA,
    as_read,
    counters,
    home,
    kwh,
    text,
    truth,
)

DOTTED, SECOND = "%d.%m.%Y %H:%M", timedelta(seconds=1)
BOTH, IMPORT, EXPORT = ("import", "export"), ("import",), ("export",)


def utc(moment):
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%S}.000Z"


def to_24(i, day="%Y-%m-%d"):
    """An end, with midnight as 24:00 of the day before."""
    return f"{i.start:{day}}", f"{i.end:%H:%M}".replace("00:00", "24:00")


def plain(header, row, directions=BOTH, minutes=60, footer=""):
    def write(intervals):
        return text(header, map(row, intervals), footer)

    return write, directions, minutes


def by_register(header, row, names, minutes=60, order=None):
    def write(intervals):
        pairs = [(i, n, wh) for i in intervals for n, wh in zip(names, (*i[3:], 7), strict=False)]
        return text(header, (row(*pair) for pair in (order(pairs) if order else pairs)))

    return write, BOTH, minutes


def fluvius(header, names, day, night):
    def row(i, name, wh):
        tariff = day if 7 <= i.start.hour < 22 else night
        times = f"{i.start:%d-%m-%Y;%H:%M:%S};{i.end:%d-%m-%Y;%H:%M:%S}"
        return f'{times};="541400000000000001";1SAG1;Digital;{name} {tariff};{kwh(wh, ",")};kWh;OK'

    return by_register(
        header, row, names, 15, lambda p: sorted(p, key=lambda x: f"{x[0].start}"[:16])
    )


def days(intervals):
    return [list(day) for _, day in groupby(intervals, key=lambda i: i.start.date())]


def day_rows(intervals):
    header = "Date;Direction;Unit;" + ";".join(f"H{n}" for n in range(1, 26)) + ";Total"
    rows = (
        f"{day[0].start:%d.%m.%Y};{name};Wh;"
        + ";".join([*(str(i[field]) for i in day), "", ""][:25])
        + f";{sum(i[field] for i in day)}"
        for day in days(intervals)
        for name, field in (("Import", 3), ("Export", 4))
    )
    return text(header, rows)


def italian_days(intervals):
    clocks = [f"{n // 4 % 24:02}:{n % 4 * 15:02}" for n in range(97)]
    header = "Giorno;" + ";".join(f"{a}-{b}" for a, b in pairwise(clocks))
    rows = (
        f"{day[0].start:%d/%m/%Y};" + ";".join(kwh(i.bought_wh, ",") for i in day)
        for day in days(intervals)
    )
    return text(header, rows)


def sections(intervals):
    lines = ["Energy Usage Information", "For location: 1 W ANY ST", ""]
    for day in days(intervals):
        lines.append(f"Data for period starting: {day[0].start:%Y-%m-%d %H:%M:%S} for 24 hours")
        for word, field in ("Delivered", 3), ("Received", 4):
            usage = f"Usage {word}(Real energy in kilowatt-hours)"
            lines.append(f"Energy {word} time period,{usage},Reading quality")
            lines += [f'"{i.start:%F %T} to {i.end:%F %T}","{kwh(i[field])}",""' for i in day]
            lines.append("")
    return "\n".join(lines)


def tariff_counters(intervals):
    totals, rows = [1_200_000, 3_400_000, 560_000, 0], []
    for i in intervals:
        rows.append(f"{i.start:%Y-%m-%d %H:%M},{','.join(map(kwh, totals))},812")
        totals[i.start.hour >= 7] += i.bought_wh
        totals[2] += i.sold_wh
    rows.append(f"{intervals[-1].end:%Y-%m-%d %H:%M},{','.join(map(kwh, totals))},812")
    return text("time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W", rows)


def history(intervals):
    entities = ("sensor.p1_energy_import", 1), ("sensor.p1_energy_export", 2), ("sensor.gas", 1)
    rows = [f"{e},{kwh(r[n])},{utc(r[0])}" for e, n in entities for r in counters(intervals)]
    return text("entity_id,state,last_changed", rows)


def dashboard(intervals):
    rows = [
        f"{start}," + ",".join(kwh(i[field]) for i in intervals)
        for start, field in (
            ("sensor.a,grid_consumption,kWh", 3),
            ("sensor.a_cost,grid_consumption_cost,EUR", 3),
            ("sensor.b,grid_return,kWh", 4),
            ("sensor.c,solar_production,kWh", 4),
            ("sensor.d,device_consumption,kWh", 3),
        )
    ]
    return text("entity_id,type,unit," + ",".join(utc(i.start) for i in intervals), rows)


def twins(intervals):
    """The daily sums come first here."""
    sums = [f"{d[0].start:{DOTTED}};{d[-1].end - SECOND:{DOTTED}};9,5" for d in days(intervals)]
    rows = (
        f"{day};{i.start:{DOTTED}};{i.end:{DOTTED}};{kwh(i.bought_wh, ',')}"
        for day, i in zip(sums + [";;"] * len(intervals), intervals, strict=False)
    )
    return text("kWh;;;kWh;;\nDATE_FROM;DATE_TO;VALUE;DATE_FROM;DATE_TO;VALUE", rows)


LAYOUTS = {
    "Wiener Netze": plain(
        "Datum;Zeit von;Zeit bis;AT0010000000000000001000000000001 - Verbrauch [kWh];;",
        lambda i: f"{i.start:%d.%m.%Y;%T};{i.end:%T};{kwh(i.bought_wh, ',')};;",
        IMPORT,
        15,
    ),
    "E-Control": plain(
        "Ende Ablesezeitraum;Messintervall;Abrechnungsmaßeinheit;Einspeiser [kWh]",
        lambda i: f"{i.end.isoformat(timespec='minutes')};QH;KWH;{kwh(i.sold_wh, ',')}",
        EXPORT,
    ),
    "Netz OÖ": plain(
        "Datum;kWh;kW;Status",
        lambda i: f"{i.start:{DOTTED}};{kwh(i.bought_wh, ',')};{kwh(4 * i.bought_wh, ',')};VALID",
        IMPORT,
        15,
    ),
    "Netz NÖ in a community": plain(
        "Messzeitpunkt;Verbrauch (kWh);Qualität;Restnetzbezug (kWh);Qualität;Eigendeckung (kWh);",
        lambda i: f"{i.end:{DOTTED}};{kwh(i.bought_wh, ',')};L1;0,001;L1;0,002;",
        IMPORT,
    ),
    "Kärnten Netz": plain(
        "Kundennummer;123\nZeitraum;01.01.2025;31.12.2025\n\nDatum;Zeit;kWh;Status",
        lambda i: f"{i.end:%d.%m.%Y;%T};{kwh(i.bought_wh, ',')};",
        IMPORT,
        footer="\nSumme;;12,5;\nErstellt am 01.01.2026",
    ),
    "Burgenland": plain(
        "Startdatum;Startuhrzeit;Enddatum;Enduhrzeit;Verbrauch (in kWh);Status",
        lambda i: f"{i.start:%d.%m.%Y;%H:%M};{i.end:%d.%m.%Y;%H:%M};{kwh(i.bought_wh, ',')}",
        IMPORT,
    ),
    "Steiermark": plain(
        "Anlagennummer;Tarif;Verbrauchszeitraum Beginn;Verbrauchszeitraum Ende;Verbrauch;Einheit",
        lambda i: (
            f"1234567;{'HT' if i.start.hour > 5 else 'NT'};{i.start:{DOTTED}};"
            f"{i.end:{DOTTED}};{kwh(i.bought_wh, ',')};KWH"
        ),
        IMPORT,
    ),
    "OBIS codes": by_register(
        "Typ;Anlage;OBIS-Code;DatumUhrzeit;Verbrauch;Einheit",
        lambda i, name, wh: f"Strom;77;{name};{i.start:{DOTTED}};{wh};Wh",
        ("1-1:1.9.0", "1-1:2.9.0", "1-1:3.9.0"),
    ),
    "Enedis, production": plain(
        "Identifiant PRM;Date de debut;Grandeur physique;Grandeur metier;Unite\n"
        "00000000000001;01/01/2025;Energie active;Production;W\nHorodate;Valeur",
        lambda i: f"{i.end.isoformat()};{2 * i.sold_wh}",
        EXPORT,
        30,
    ),
    "Enedis, with the period in each row": by_register(
        "Identifiant PRM;Date de début;Date de fin;Grandeur métier;Unité;Horodate;Valeur;Pas",
        lambda i, name, wh: (
            f"00000000000001;2025-01-01 00:00;2026-01-01 00:00;{name};W;{i.end:%F %T};{wh};PT1H"
        ),
        ("CONS", "PROD"),
    ),
    "Enedis, both ends": plain(
        "debut;fin;kW",
        lambda i: f"{i.start:%d/%m/%Y %T};{i.end:%d/%m/%Y %T};{kwh(2 * i.bought_wh, ',')}",
        IMPORT,
        30,
    ),
    "i-DE": plain(
        "CUPS;FECHA-HORA;INV / VER;PERIODO TARIFARIO;CONSUMO Wh;GENERACION Wh;",
        lambda i: f"ES0021;{i.end:%Y/%m/%d %H:%M};{int(bool(i.end.dst()))};Valle;{i[3]};{i[4]};",
    ),
    "CNMC quarter-hours": plain(
        "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO",
        lambda i: f"ES0031;{i.start:%d/%m/%Y};{i.number};{kwh(i[3], ',')};{kwh(i[4], ',')};0,1;R",
        minutes=15,
    ),
    "Datadis, hours as they pass": plain(
        "cups,date,time,consumptionKWh,obtainMethod,surplusEnergyKWh,generationEnergyKWh",
        lambda i: f"ES0031,{i.start:%Y/%m/%d},{i.number:02}:00,{kwh(i[3])},Real,{kwh(i[4])},9.1",
    ),
    "hours by the clock, from 0": plain(
        "Day,Hour,Import (Wh),Export (Wh)", lambda i: f"{i.start:%F},{i.start.hour},{i[3]},{i[4]}"
    ),
    "E-REDES": plain(
        "Dados Gerais\nCPE;PT0002000000000001AA\n\nData;Hora;Consumo registado (kW);"
        "Injeção registada (kW);Estado",
        lambda i: f"{i.end:%Y/%m/%d;%H:%M};{kwh(4 * i[3], ',')};{kwh(4 * i[4], ',')};Real",
        minutes=15,
    ),
    "midnight on the day that it ends": plain(
        "Date;Time;Import kWh;Export kWh",
        lambda i: f"{i.start:%d.%m.%Y};{i.end:%H:%M};{kwh(i[3], ',')};{kwh(i[4], ',')}",
        minutes=30,
    ),
    "ends by the clock at their start": plain(
        "Interval ending,Import Wh,Export Wh",
        lambda i: f"{i.start.replace(tzinfo=None) + timedelta(minutes=30)},{i[3]},{i[4]}",
        minutes=30,
    ),
    "Fluvius, Dutch": fluvius(
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Meter;Metertype;Register;"
        "Volume;Eenheid;Validatiestatus",
        ("Afname", "Injectie"),
        "Dag",
        "Nacht",
    ),
    "Fluvius, French": fluvius(
        "Du (date);De (heure);Au (date);À (heure);Code EAN;Compteur;Type de compteur;Registre;"
        "Volume;Unité;Statut de validation",
        ("Prélèvement", "Injection"),
        "jour",
        "nuit",
    ),
    "Octopus": plain(
        "Consumption (kwh), Estimated Cost Inc. Tax (p), Start, End",
        lambda i: f"{kwh(i.bought_wh)}, 3.25, {i.start.isoformat()}, {i.end.isoformat()}",
        IMPORT,
        30,
    ),
    "n3rgy": plain(
        "timestamp (UTC),energyConsumption (kWh)",
        lambda i: f"{i.end.astimezone(UTC):%F %H:%M},{kwh(i.bought_wh)}",
        IMPORT,
        30,
    ),
    "ESB Networks": by_register(
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
        lambda i, name, wh: f"10000000001,0001,{kwh(2 * wh)},{name},{i.end:%d-%m-%Y %H:%M}",
        ("Active Import Interval (kW)", "Active Export Interval (kW)"),
        30,
        reversed,
    ),
    "Fingrid": plain(
        "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;Alkuaika;"
        "Määrä;Laatu",
        lambda i: (
            f"643000000000000001;8716867000030;PT1H;kWh;BN01;{utc(i.start)};"
            f"{kwh(i.bought_wh, ',')};OK"
        ),
        IMPORT,
    ),
    "Eloverblik": plain(
        "MålepunktsID;Fra_dato;Til_dato;Mængde;Måleenhed;Kvalitet;Type",
        lambda i: (
            f"571313100000000001;{i.start:%d-%m-%Y %T};{i.end:%d-%m-%Y %T};"
            f"{kwh(i.bought_wh, ',')};KWH;Målt;Tidsserie"
        ),
        IMPORT,
    ),
    "Elhub": plain(
        "Fra;Til;KWH 60 Forbruk;KWH 60 Produksjon;Kvalitet",
        lambda i: f"{i.start:{DOTTED}};{i.end:{DOTTED}};{kwh(i[3], ',')};{kwh(i[4], ',')};Målt",
    ),
    "Tauron": by_register(
        "Data; Strefa; Wartość kWh;Rodzaj;",
        lambda i, name, wh: (
            f"{' '.join(to_24(i))};T{1 + (i.start.hour > 12)};{kwh(wh, ',')};{name};"
        ),
        ("pobór", "oddanie", "pobrana po zbilansowaniu"),
    ),
    "ČEZ": plain(
        '"Datum";"+A/1234 [kW]";"Status";"Datum";"-A/1234 [kW]";"Status";',
        lambda i: ";".join(
            f"{' '.join(to_24(i, '%d.%m.%Y'))}:00;{kwh(4 * wh, ',')};data OK" for wh in i[3:]
        ),
        minutes=15,
    ),
    "a span in one cell": plain(
        "Zeitraum;Bezug HT [kWh];Bezug NT [kWh];Blindenergie Bezug [kvarh]",
        lambda i: (
            f"{i.start:{DOTTED}} - {i.end:%H:%M};"
            + (f"{kwh(i[3])};;0.5" if i.start.hour > 6 else f";{kwh(i[3])};0.5")
        ),
        IMPORT,
    ),
    "Green Button": plain(
        "Name,A PERSON\nAddress,1 W ANY ST\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
        lambda i: (
            f"Electric usage,{i.start:%m/%d/%Y,%H:%M},{i.start:%H}:{i.start.minute + 14},"
            f"{kwh(i[3] - i[4])},kWh,$0.10"
        ),
        minutes=15,
    ),
    "a net that is positive for export": plain(
        "time,net_wh", lambda i: f"{i.start.isoformat()},{i.sold_wh - i.bought_wh}"
    ),
    "Fronius": plain(
        "Datum und Uhrzeit,PV Produktion,Verbrauch,Energie vom Netz bezogen,"
        "Energie ins Netz eingespeist\n[dd.MM.yyyy HH:mm],[Wh],[Wh],[Wh],[Wh]",
        lambda i: f"{i.start:{DOTTED}},{2 * i[4]},{i[3] + i[4]},{i[3]},{i[4]}",
    ),
    "SolarEdge": plain(
        "Time,Consumption (W),Production (W),Self Consumption (W),Import (W),Export (W)",
        lambda i: f"{i.start:%d/%m/%Y %H:%M},{i[3] + 50},{i[4] + 50},50,{i[3]},{i[4]}",
    ),
    "Shelly": plain(
        "Date/time UTC,Active energy Wh (A),Returned energy Wh (A),Min V,Max V",
        lambda i: f"{i.start.astimezone(UTC):%F %H:%M},{i[3]}.00,{i[4]}.00,229.1,231.0",
    ),
    "SCE": (sections, BOTH, 60),
    "HomeWizard": (tariff_counters, BOTH, 15),
    "Home Assistant's history": (history, BOTH, 60),
    "Home Assistant's energy": (dashboard, BOTH, 60),
    "TINETZ": (twins, IMPORT, 60),
    "e-distribuzione": (italian_days, IMPORT, 15),
    "a day and direction per row": (day_rows, BOTH, 60),
}


@pytest.mark.parametrize("first_day", [SPRING, AUTUMN])
@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_needs_no_setting(write, name, first_day):
    content, directions, minutes = LAYOUTS[name]
    intervals = home(first_day, minutes)
    data = read_meter([write("m.csv", content(intervals))], VIENNA)
    assert as_read(data) == truth(intervals, directions)
    assert (data.directions, data.step_s, data.gaps) == (directions, minutes * 60, ())


def test_nem12_is_in_standard_time_and_adds_a_controlled_load(write):
    intervals = home("2025-10-04", 30, ZoneInfo("Australia/Brisbane"))  # Sydney's clocks change
    lines = ["100,NEM12,202510080000,A,B"]
    for suffix, unit, share in (
        ("E1", "WH", lambda i: i.bought_wh // 2),
        ("E2", "WH", lambda i: i.bought_wh - i.bought_wh // 2),
        ("B1", "WH", lambda i: i.sold_wh),
        ("Q1", "VARH", lambda i: 9),
    ):
        lines.append(f"200,4000000001,E1E2B1Q1,1,{suffix},N1,77,{unit},30,")
        for day in days(intervals):
            lines.append(f"300,{day[0].start:%Y%m%d},{','.join(str(share(i)) for i in day)},V,,,,")
            lines.append("400,1,48,A,,")
    data = read_meter([write("m.csv", "\n".join([*lines, "900"]))], ZoneInfo("Australia/Sydney"))
    assert as_read(data) == truth(intervals)
