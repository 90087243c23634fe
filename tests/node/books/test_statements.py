import csv
import io
from decimal import Decimal
from random import Random

import pytest

from deltagrid.books.auditing import verified_index
from deltagrid.books.statements import as_json, build_statement
from deltagrid.lab.synthetic import write_synthetic_community
from tests.runs import bills, deltagrid, simulate, write_community


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    simulate(write_synthetic_community(out, members=12), out)
    return out


def test_cents_add_up_across_and_down_in_any_period(run):
    random = Random(1)
    with verified_index(run / "ledger") as index:
        for _ in range(60):
            first, end = sorted(random.sample(range(1441), 2))
            start = index.roster.charter.first_slot
            slots = range(start + first, start + end)
            stated = as_json(build_statement(index, slots, None))
            for line in stated["members"]:
                cents = {name: Decimal(text) for name, text in line["rounded"].items()}
                assert cents["local_cost"] + cents["grid_cost"] == cents["cost"]
                for name in ("local_cost", "grid_cost", "cost"):
                    assert abs(cents[name] - Decimal(line[name])) < Decimal("0.01")
            for name, total in stated["total"]["rounded"].items():
                assert sum(Decimal(m["rounded"][name]) for m in stated["members"]) == Decimal(total)
            assert stated["total"]["rounded"]["local_cost"] == "0.00"
            assert stated["total"]["rounded"]["cost"] == f"{Decimal(stated['total']['cost']):z.2f}"
            assert as_json(build_statement(index, slots, 5))["members"] == stated["members"][5:6]


def test_a_month_as_csv_has_the_bills_and_the_head(run):
    month = deltagrid("audit", "statement", run / "ledger", "--json").json["from"][:7]
    ran = deltagrid("audit", "statement", run / "ledger", "--format", "csv", "--from", month)
    rows = list(csv.DictReader(io.StringIO(ran.out)))
    assert {row["member"]: Decimal(row["cost_exact"]) for row in rows} == bills(run)
    assert rows[0]["from"].startswith(f"{month}-01T00:00")
    assert deltagrid("audit", "verify", run / "ledger", "--expect-head", rows[0]["head"]).code == 0


def test_names_stay_text(tmp_path):
    simulate(write_community(tmp_path / "in", {"=1+1": (1, 0), "<b>x</b>": (0, 1)}), tmp_path)
    command = ["audit", "statement", tmp_path / "ledger", "--format"]
    assert "\n'=1+1," in deltagrid(*command, "csv").out
    page = deltagrid(*command, "html").out
    assert "&lt;b&gt;x&lt;/b&gt;" in page
    assert "<b>" not in page
    assert "synthetic" in page
