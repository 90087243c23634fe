import re
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from deltagrid.web.report import RoundMark, render_report
from deltagrid.web.report.wording import money, period
from tests.node.web.report.samples import bill, sample, troubled


def words(data):
    markup = re.sub(r"<(script|style)\b.*?</\1>", "", render_report(data), flags=re.DOTALL)
    return " ".join(re.sub(r"<[^>]*>", " ", markup).split())


@pytest.mark.parametrize(
    ("cost", "alone", "headline"),
    [
        (3, 4, "Together we saved €1.00 That is 25.0% less"),
        (-3, -1, "Together we saved €2.00 Compared"),
        (-1, 0, "Together we earn €1.00 Alone we would pay €0.00"),
        (4, 3, "Together we were €1.00 worse off"),
        (0, 0, "Sharing made no difference"),
    ],
)
def test_the_headline_fits_the_outcome(cost, alone, headline):
    assert headline in words(sample(["a"], bills=[bill("a", cost, alone)]))


def test_irregular_energy_is_shown_only_when_there_is_some():
    assert not re.search("late|estimated|waiting|not settled", words(sample()), re.IGNORECASE)
    text = words(troubled())
    assert "4.50 kWh is still waiting" in text
    assert "1.25 kWh was reported late" in text
    assert "Less than 0.01 kWh is estimated" in text
    assert "not settled yet: 4 hours" in text


def test_only_the_homes_with_gaps_are_listed_as_such():
    text = words(sample(["a", "b"], bills=[bill("a"), bill("b", late_kwh=2)]))
    assert "have none. Home Late b 2.00 Total 2.00" in text


@pytest.mark.parametrize("synthetic", [True, False])
def test_synthetic_data_is_labelled(synthetic):
    assert ("Synthetic data" in words(sample(synthetic=synthetic))) == synthetic


def test_the_command_names_the_head():
    text = words(sample(head="ab12", blocks=1234))
    assert "deltagrid audit verify ledger --expect-head ab12" in text
    assert "1,234 blocks" in text


def test_the_chart_library_comes_with_its_licence():
    assert re.search(r"Copyright \(c\) .* Chart\.js Contributors", render_report(sample()))


@pytest.mark.slow
def test_a_month_of_a_large_community_stays_small():
    data = sample(180, days=30)
    rounds = [
        RoundMark(data.start_s + 60 * slot, data.bills[slot % 180].member, "periodic")
        for slot in range(43200)
    ]
    assert len(render_report(sample(180, days=30, rounds=rounds)).encode()) < 1_500_000


def test_money_has_its_sign_first():
    assert money(-123405, "EUR") == "\N{MINUS SIGN}€1,234.05"
    assert money(5, "CHF") == "CHF\N{NO-BREAK SPACE}0.05"


@pytest.mark.parametrize(
    ("start", "end", "text"),
    [
        ("2026-06-21", "2026-06-22", "Sunday 21 June 2026"),
        ("2026-03-29", "2026-03-30", "Sunday 29 March 2026, a day of 23 hours"),
        ("2026-10-25", "2026-10-26", "Sunday 25 October 2026, a day of 25 hours"),
        ("2026-06-01", "2026-07-01", "1 June 2026 to 30 June 2026"),
        ("2026-06-21 11:00", "2026-06-21 11:30", "Sunday 21 June 2026, 11:00 to 11:30"),
        ("2026-06-21 23:00", "2026-06-22 01:00", "21 June 2026 23:00 to 22 June 2026 01:00"),
    ],
)
def test_periods_are_named_in_local_time(start, end, text):
    zone = ZoneInfo("Europe/Madrid")
    assert period(*(datetime.fromisoformat(t).replace(tzinfo=zone) for t in (start, end))) == text
