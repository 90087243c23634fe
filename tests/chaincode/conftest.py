from contextlib import contextmanager

import pytest

from deltagrid_chaincode.refusal import RefusalError
from tests.market import Market


@pytest.fixture
def market():
    """Members a, b and c, with a as steward and a week of prices."""
    market = Market("abc").found()
    market.post_prices()
    return market


@pytest.fixture
def refused():
    """Expects a refusal for this reason. The in-memory ledger checks that it wrote nothing."""

    @contextmanager
    def expect(reason, match=None):
        with pytest.raises(RefusalError, match=match) as caught:
            yield
        assert caught.value.reason == reason

    return expect
