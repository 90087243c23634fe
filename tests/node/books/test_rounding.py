import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from deltagrid.books.rounding import round_bills, round_hundredths

amounts = st.integers(-(10**7), 10**7).map(lambda number: number / 10**4)
savings = st.one_of(st.just(0), st.integers(-200, 200).map(lambda number: number / 10**4), amounts)


@pytest.mark.parametrize(
    ("values", "cents"),
    [
        ([], []),
        ([0.29, -0.57, 0], [29, -57, 0]),
        ([1 / 3, 1 / 3, 1 / 3], [34, 33, 33]),
        ([0.003, 0.004, 0.003, 0], [0, 1, 0, 0]),
        ([-0.004, -0.002, -0.003], [-1, 0, 0]),
    ],
)
def test_the_largest_remainders_round_up(values, cents):
    assert round_hundredths(values) == cents


@given(st.lists(amounts))
def test_rows_and_total_stay_close(values):
    cents = round_hundredths(values)
    assert abs(sum(cents) - 100 * math.fsum(values)) <= 0.500001
    assert all(abs(shown - 100 * value) < 1 for shown, value in zip(cents, values, strict=True))


def test_equal_amounts_show_no_loss():
    costs, alone = [0.104, 0.203], [0.104, 0.308]
    assert (round_hundredths(costs)[0], round_hundredths(alone)[0]) == (11, 10)
    assert round_bills(costs, alone) == ([11, 20], [11, 30])


@given(st.lists(st.tuples(amounts, savings)))
def test_rounding_never_turns_a_saving_round(rows):
    shown = round_bills([cost for cost, _ in rows], [cost + saving for cost, saving in rows])
    for (cost, saving), cost_cents, alone_cents in zip(rows, *shown, strict=True):
        assert abs(alone_cents - 100 * (cost + saving)) < 1
        assert saving < 0 or alone_cents >= cost_cents
        assert saving > 0 or alone_cents <= cost_cents
