"""Finding a span's prices in the stored pages, whose decoding rounds share."""

from itertools import pairwise
from random import Random

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.prices import PriceBook, clip_prices, price_key
from deltagrid_chaincode.units import PriceInterval


def page(*prices):
    return pb.PricePage(prices=[price._asdict() for price in prices]).SerializeToString()


def test_every_span_gets_the_prices_that_a_plain_search_finds():
    random = Random(1)
    edges = sorted({1440, *random.sample(range(1400, 1480), 30)})
    spans = pairwise(edges)
    prices = [PriceInterval(a, b, a, -b) for a, b in spans if random.random() < 0.7]
    state = {
        price_key(0): page(*(each for each in prices if each.first_slot < 1440)),
        price_key(1440): page(*(each for each in prices if each.first_slot >= 1440)),
    }
    for first in range(1395, 1485):
        for end in range(first + 1, 1485):
            assert list(PriceBook(state).intervals(first, end)) == clip_prices(prices, first, end)


def test_a_page_that_is_written_again_shows_its_new_prices():
    for buy in (100, 200, 100):
        state = {price_key(0): page(PriceInterval(0, 2, buy, 5))}
        assert PriceBook(state).per_slot(0, 2) == [(buy, 5)] * 2
