"""What the steward posts when its tariff changes. Slots last an hour, and prices are synthetic."""

import tomllib
from types import SimpleNamespace

import pytest

from deltagrid.agent.market_view import read_books
from deltagrid.files.community import Community, load_community
from deltagrid.files.prices import load_prices
from deltagrid.model.errors import InputError
from deltagrid.model.times import local_text
from deltagrid.service.books import read_prices
from deltagrid.service.price_gaps import PriceGaps
from deltagrid.service.steward import Posting
from deltagrid.service.tariff_history import TariffHistory
from tests.market import Market
from tests.runs import deltagrid, write_community

FIRST = 20_454 * 24  # 2026-01-01, in UTC
TOP = 'name = "t"\ntimezone = "UTC"\n[market]\nslot_seconds = 3600\n[[member]]\nid = "a"\n'


def tariff(buy, more=""):
    return f"{TOP}[tariff]\nbuy_per_kwh = {buy}\nsell_per_kwh = 0.05\n{more}"


def change(start, buy):
    return f"[[tariff.change]]\nfrom = {start}\nbuy_per_kwh = {buy}\n"


class Steward:
    """Each post is made as after a restart."""

    def __init__(self, folder):
        self.market, self.folder = Market(slot_seconds=3600, first_slot=FIRST).found(), folder

    def view(self):
        posts, last = (
            self.market.ask("community")["price_posts"],
            read_books(self.market).last_round,
        )
        return SimpleNamespace(roster=self.market.roster(), last_round=last, price_posts=posts)

    def look(self, hour, text):
        community, history = (
            Community.model_validate(tomllib.loads(text)),
            TariffHistory(self.folder),
        )
        history.note(community.tariff, (FIRST + hour) * 3600)
        return Posting(self.view(), FIRST + hour, self.market, community, None, history.seen)

    def post(self, hour, text):
        posting = self.look(hour, text)
        posting.post_due(self.market.keys["a"])
        return posting

    def buys(self, hours):
        prices = read_prices(self.market, FIRST, FIRST + hours)
        return [each[2] / 1e6 for each in prices for _ in range(*each[:2])]


@pytest.fixture
def steward(tmp_path):
    steward = Steward(tmp_path)
    steward.post(0, tariff(0.2, '[[tariff.period]]\nfrom = "22:00"\nsell_per_kwh = 0.01\n'))
    return steward


@pytest.mark.parametrize("has_store", [True, False])
def test_an_edit_leaves_the_hours_that_have_begun(steward, has_store):
    if not has_store:
        (steward.folder / "tariffs.json").unlink()
    posting = steward.post(46, tariff(0.3))
    assert steward.buys(72) == [0.2] * 47 + [0.3] * 25
    assert posting.kept is None and (posting.doubt is None) == has_store


def test_an_edit_while_the_steward_was_off_applies_from_its_return(steward):
    assert "earlier prices were used from 2026-01-04T00" in steward.post(100, tariff(0.3)).doubt
    assert steward.buys(120) == [0.2] * 101 + [0.3] * 19
    assert steward.post(200, tariff(0.3)).doubt is None
    assert steward.buys(220)[101:] == [0.3] * 119


def test_a_dated_change_applies_from_its_date_though_the_steward_was_off(steward):
    assert steward.post(100, tariff(0.2, change("2026-01-04T08:00:00", 0.3))).kept is None
    assert steward.buys(120) == [0.2] * 80 + [0.3] * 40


def test_a_backdated_change_is_reported_and_can_be_reposted(steward):
    text = tariff(0.2, change("2026-01-02", 0.3))
    assert "from 2026-01-02T00" in steward.post(30, text).kept
    assert steward.buys(48) == [0.2] * 31 + [0.3] * 17
    steward.look(30, text).repost(range(FIRST, FIRST + 999), steward.market.keys["a"])
    assert steward.buys(48) == [0.2] * 24 + [0.3] * 24
    assert steward.post(30, text).kept is None


def test_a_plain_edit_is_not_taken_for_a_late_one_because_of_an_old_dated_change(tmp_path):
    steward, text = Steward(tmp_path), tariff(0.2, change("2026-01-02", 0.3))
    steward.post(0, text)
    assert steward.post(40, text.replace("0.05", "0.06")).kept is None
    assert "from 2026-01-02T00" in steward.post(41, text.replace("0.3", "0.4")).kept


@pytest.mark.parametrize(
    ("start", "first_new"),
    [
        ("2026-03-29T02:30:00", "2026-03-29T04:00:00+02:00"),
        ("2026-10-25T02:00:00", "2026-10-25T02:00:00+02:00"),
        ("2026-10-25T02:00:00+01:00", "2026-10-25T02:00:00+01:00"),
        ("2026-10-26", "2026-10-26T00:00:00+01:00"),
    ],
)
def test_a_dated_change_follows_the_local_clock(start, first_new):
    text = tariff(0.2, change(start, 0.3)).replace("UTC", "Europe/Madrid")
    community = Community.model_validate(tomllib.loads(text))
    _, later = load_prices(community, range(FIRST, FIRST + 365 * 24))
    assert local_text(later.first_slot * 3600, community.zone) == first_new


@pytest.mark.parametrize(
    "text",
    [
        tariff(30),
        tariff(30).replace("0.05", "5"),
        tariff(0.3, "buy_surcharge_per_kwh = 12"),
        tariff(0.3, "[[tariff.period]]\nmonths = [12]\nsell_per_kwh = -30"),
        tariff(0.3, change("2027-01-01", 30)),
    ],
    ids=range(5),
)
def test_a_mistyped_price_is_refused_and_the_last_good_ones_go_on(steward, text):
    for hour in (12, 100):
        with pytest.raises(InputError, match=r"is beyond .*last good prices"):
            steward.post(hour, text)
    assert steward.buys(144) == [0.2] * 144


def test_the_last_good_prices_stop_at_a_dated_change(steward):
    with pytest.raises(InputError, match=r"tariff\.change\[0\]\.buy_per_kwh"):
        steward.post(100, tariff(0.2, change("2026-01-05", 30)))
    assert steward.buys(144) == [0.2] * 96


def test_a_simulation_follows_changes_and_refuses_a_mistyped_row(tmp_path):
    path = tmp_path / "c.toml"
    path.write_text(tariff(0.2, change("2026-01-02", 0.3) + change('"2026-01-02 05:30"', 0.4)))
    prices = load_prices(load_community(path), range(FIRST, FIRST + 48))
    assert [(each[0] - FIRST, each[2]) for each in prices] == [(0, 2e5), (24, 3e5), (30, 4e5)]
    path.write_text(tariff(0.2, change("2026-01-02", 0.3) + change("2026-01-01", 0.4)))
    with pytest.raises(InputError, match="must be after"):
        load_community(path)
    path = write_community(tmp_path, {"a": (0, 1)}, prices=lambda t: (30 if t.hour else 0.3, 0.05))
    ran = deltagrid("simulate", path, "--out", tmp_path / "out")
    assert ran.code == 2 and "line 6" in ran.err and "max_price_per_kwh" in ran.err


def test_day_ahead_prices_warn_only_when_they_are_late(tmp_path):
    steward, gaps, warned = Steward(tmp_path), PriceGaps(3600), []
    steward.market.post_prices((FIRST, FIRST + 72, 1, 0))
    for hour in range(144):
        if hour in (68, 92, 116):  # at 20:00, for the next day
            steward.market.post_prices((FIRST + hour + 4, FIRST + hour + 28, 1, 0))
        gaps.refresh(steward.market, steward.view(), FIRST + hour)
        warned += [hour] * bool(gaps.imminent(FIRST + hour))
    assert warned == [*range(49, 68), 142, 143]
