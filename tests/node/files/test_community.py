from datetime import time

import pytest

from deltagrid.files.community import load_community

TOP = 'name = "Peña"\ntimezone = "Europe/Madrid"\n'
TARIFF = '[tariff]\nfile = "data/prices.csv"\n'
MEMBER = '[[member]]\nid = "a"\n'
MINIMAL = TOP + TARIFF + MEMBER
HEATER = MINIMAL + "[member.heater]\npower_kw = 1.5\ncapacity_kwh = 3\n"
MARKET = MINIMAL + "[market]\n"


def test_defaults(write, tmp_path):
    community = load_community(write("c.toml", HEATER))
    assert (community.currency, community.zone.key) == ("EUR", "Europe/Madrid")
    assert community.market.model_dump() == {
        "slot_seconds": 60,
        "delta_wh": 5,
        "trigger": "delta",
        "grace_hours": 48,
        "max_power_kw": 100,
        "max_price_per_kwh": None,
        "steward": None,
    }
    assert community.tariff.file == tmp_path / "data" / "prices.csv"
    assert (community.simulation.profiles, community.simulation.synthetic) == (None, False)
    (member,) = community.members
    assert (member.pv_kw, member.joins, member.leaves) == (0, None, None)
    assert (member.heater.modulating, member.heater.top_up_from) == (True, time(20))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_files_from_windows_editors(write, encoding):
    path = write("c.toml", MINIMAL.replace("\n", "\r\n").encode(encoding))
    assert load_community(path).name == "Peña"


@pytest.mark.parametrize(
    "content",
    [MINIMAL.replace("Peña", "Улица").encode("cp1251"), MINIMAL.encode() + b"# \xe9\n"],
    ids=["another code page", "two encodings"],
)
def test_a_code_page_is_not_guessed_against_the_evidence(write, refusal, content):
    message = refusal(load_community, write("c.toml", content))
    assert message.startswith("c.toml: line 1:") and "save it as UTF-8" in message


@pytest.mark.parametrize("text", ['"7:30"', '"07:30"', "07:30:00"])
def test_top_up_time(write, text):
    community = load_community(write("c.toml", f"{HEATER}top_up_from = {text}"))
    assert community.members[0].heater.top_up_from == time(7, 30)


@pytest.mark.parametrize("name", ["<b>x</b>", "=1+1", "x" * 64, "3\u00a0B", "👩\u200d🔧"])
def test_unusual_ids_are_kept_as_written(write, name):
    community = load_community(write("c.toml", MINIMAL.replace('"a"', f'"{name}"')))
    assert community.members[0].id == name


REFUSED = [
    (MARKET + "delta_w = 5", "market.delta_w: unknown key; did you mean 'delta_wh'?"),
    ("delta_wh = 5\n" + MINIMAL, "delta_wh: unknown key; it belongs in [market]"),
    (MINIMAL + 'currency = "EUR"', "member[0] (a).currency: unknown key; it belongs at the top"),
    (MINIMAL.replace("member", "members"), "members: unknown key; did you mean 'member'?"),
    (HEATER.replace("power_kw", "power"), "heater.power: unknown key; did you mean 'power_kw'?"),
    (MINIMAL + "zzz = 1", "the keys here are id, pv_kw, heater, joins, leaves"),
    (TOP + TARIFF, "member: is required but missing"),
    (TOP + "member = []\n" + TARIFF, "member: a community has 1 to 500 members, not 0"),
    (TOP + TARIFF + MEMBER * 501, "1 to 500 members, not 501"),
    (MINIMAL.replace("[[member]]", "[member]"), "under [[member]]"),
    (MINIMAL + MEMBER, "member[1] (a).id: duplicates that of member[0]"),
    (MINIMAL.replace('"a"', '""'), "id: must be 1 to 64 printable characters"),
    (MINIMAL.replace('"a"', '"a\\nb"'), "id: must be 1 to 64 printable characters"),
    (MINIMAL.replace('"a"', "7"), "member[0].id: must be text in quotes, not 7"),
    (MINIMAL.replace("Peña", "x" * 65), "name: must be 1 to 64 printable characters"),
    (MINIMAL.replace("Madrid", "Madird"), "did you mean 'Europe/Madrid'?"),
    (MINIMAL.replace("/Madrid", ""), "timezone: 'Europe' is not a time zone"),
    (MINIMAL.replace("Europe/Madrid", "localtime"), "timezone: must name a zone"),
    ("latitude = 91\n" + MINIMAL, "latitude: must be at most 90, not 91"),
    (MINIMAL + "pv_kw = nan", "pv_kw: must be a finite number, not nan"),
    (MINIMAL + "pv_kw = inf", "pv_kw: must be a finite number, not inf"),
    (MINIMAL + "pv_kw = true", "pv_kw: must be a number, not true"),
    (MINIMAL + 'pv_kw = "3"', "pv_kw: must be a number, not the text '3'"),
    (MINIMAL + "pv_kw = 1" + "0" * 400, "pv_kw: must be"),
    (MINIMAL + "heater = true", "heater: must be a table, not true"),
    (MINIMAL + 'joins = "25:00"', "joins: '25:00' is neither a time"),
    (MINIMAL + "leaves = 12", "leaves: must be a time"),
    (HEATER.replace("1.5", "-1"), "member[0] (a).heater.power_kw: must be at least 0.001, not -1"),
    (HEATER.replace("1.5", "101"), "heater.power_kw: 101 kW is over market.max_power_kw (100)"),
    (HEATER.replace("= 3", "= 5000"), "capacity_kwh: must be at most 4000"),
    (HEATER + "modulating = 1", "modulating: must be true or false, not 1"),
    (HEATER + 'top_up_from = "24:00"', "top_up_from: must be a time from"),
    (MARKET + "slot_seconds = 7", "slot_seconds: must divide an hour"),
    (MARKET + "slot_seconds = 0", "slot_seconds: must be more than 0"),
    (MARKET + "slot_seconds = true", "slot_seconds: must be a whole number, not true"),
    (MARKET + "delta_wh = 0.0001", "delta_wh: must be at least 0.001"),
    (MARKET + "grace_hours = 0.001", "market.grace_hours: must last at least one slot"),
    (MARKET + "max_power_kw = 1001", "max_power_kw: must be at most 1000"),
    (MARKET + 'trigger = "often"', "trigger: must be 'delta', 'paper' or 'periodic'"),
    (MARKET + 'steward = "b"', "market.steward: 'b' is no member"),
    (TOP + MEMBER + TARIFF + "buy_per_kwh = 1\nsell_per_kwh = 1", "but not both"),
    (TOP + MEMBER + "[tariff]", "tariff: give either file"),
    (TOP + MEMBER + "[tariff]\nbuy_per_kwh = 1", "tariff.sell_per_kwh: is missing"),
    (TOP + MEMBER + "[tariff]\nbuy_per_kwh = 2e6", "buy_per_kwh: must be at most 1000000"),
    (MINIMAL + "pv_kw = 3,5\n", "line 7: 'pv_kw = 3,5' is not valid TOML"),
    (MINIMAL + "pv_kw = 3,5", "write decimals with a point"),
    (MINIMAL.replace("data/", "data\\"), "write paths with /"),
    (MINIMAL.replace("data/p", "data\\t"), "tariff.file: 'data\\trices.csv' holds a control"),
    ("x = " + "[" * 5000, "nested too deeply"),
    ("", "the file is empty"),
]


@pytest.mark.parametrize(("content", "expected"), REFUSED, ids=[case[1] for case in REFUSED])
def test_refusals_name_the_file_the_key_and_the_cause(write, refusal, content, expected):
    message = refusal(load_community, write("c.toml", content))
    assert message.startswith("c.toml: ")
    assert expected in message
