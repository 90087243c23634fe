"""Small synthetic studies, whose answers can be worked out by hand."""

import tomli_w

from deltagrid.lab.study.comparison import compare
from deltagrid.lab.study.inputs import load_study
from deltagrid.lab.study.records import comparison_record
from tests.runs import deltagrid, write_community

# Nothing ages, grows or is discounted, and only energy is billed.
PLAIN = {
    "discount_rate": 0,
    "price_growth": 0,
    "bill": {"power_toll_per_kw_day": 0, "meter_per_day": 0, "electricity_tax": 0, "vat": 0},
    "pv": {"degradation_per_year": 0, "upkeep_per_year": 0, "inverter_life_years": 50},
    "battery": {"degradation_per_year": 0, "life_years": 50},
    "sizing": {"autonomy_days": 0},
    "community": {"night_soc": 0, "cost_per_home": 0},
}


def battery(capacity_kwh=10, power_kw=5, efficiency=1.0):
    return f"battery = {{ {capacity_kwh=}, {power_kw=}, {efficiency=} }}"


def write(folder, homes, terms=None, base=PLAIN, **community):
    """Every home is rated at 10 kW of PV, but one that makes none gets none."""
    merged = dict(base)
    for key, value in (terms or {}).items():
        merged[key] = base.get(key, {}) | value if isinstance(value, dict) else value
    merged.setdefault("home", [{"id": name, "pv_kw": 0} for name in homes if homes[name][0] == 0])
    community.setdefault("market", "slot_seconds = 900")
    path = write_community(folder, homes, **community)
    (folder / "study.toml").write_text(tomli_w.dumps(merged), encoding="utf-8")
    return path, folder / "study.toml"


def study_of(folder, homes, terms=None, **community):
    return load_study(*write(folder, homes, terms, **community))


def answer(*arguments):
    ran = deltagrid("study", *arguments, "--json")
    assert ran.code == 0, ran.err
    return ran.json


def cases(folder, homes, terms=None, **community):
    """Each home's figures, by case."""
    study = study_of(folder, homes, terms, **community)
    found = comparison_record(study, compare(study))
    return {home["member"]: home["cases"] for home in found["homes"]}
