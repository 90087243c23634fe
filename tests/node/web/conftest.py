import json
import urllib.error
import urllib.request
from contextlib import ExitStack
from typing import NamedTuple

import pytest

from deltagrid.web.access import Access
from deltagrid.web.app import serving_site
from deltagrid.web.site import Site
from deltagrid.web.source import Source
from deltagrid_network.addresses import LOOPBACK, Address, free_port
from tests.components import wait_until
from tests.runs import HEATER, between, simulate, write_community


class Answer(NamedTuple):
    code: int
    text: str
    headers: object

    @property
    def json(self):
        return json.loads(self.text)


class Client(NamedTuple):
    url: str
    tls: object = None

    def get(self, path, data=None, **headers):
        opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=self.tls)
        )
        try:
            answer = opener.open(urllib.request.Request(self.url + path, data, headers), timeout=60)
        except urllib.error.HTTPError as error:
            answer = error
        with answer:
            return Answer(answer.status, answer.read().decode("utf-8", "replace"), answer.headers)


@pytest.fixture(scope="session")
def client_of():
    return Client


@pytest.fixture(scope="session")
def day(tmp_path_factory):
    """A simulated day, with awkward names and a home that reports some slots late."""
    folder = tmp_path_factory.mktemp("day")
    homes = {"<img src=x>": (between(9, 17, 2), 0.3), "=1+1": (0, 0.4), "flat": (0, 0.9)}
    market = "slot_seconds = 900\ngrace_hours = 2"
    community = write_community(folder, homes, market=market, extra={"=1+1": HEATER})
    simulate(community, folder / "out", "--offline", "flat@13:00-17:00")
    return folder / "out"


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    with ExitStack() as cleanup:

        def start(ledger, index=None, access=None, tls=None, **site):
            source = Source(ledger, index or tmp_path_factory.mktemp("index") / "index")
            access = Access(Address(LOOPBACK, free_port()), **access or {})
            cleanup.enter_context(serving_site(Site(source, **site), access, poll_s=1))
            wait_until(lambda: source.verification.state != "verifying", 120)
            return Client(access.url.rstrip("/"), tls)

        yield start


@pytest.fixture(scope="module")
def client(serve, day):
    return serve(day / "ledger")
