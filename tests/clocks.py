"""Making and renewing certificates on another day than today."""

import datetime as dt
import time
from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

DAY_S = 86_400


@contextmanager
def issuing_in(days):
    """The clock of whatever issues certificates is this many days ahead. Yields its time."""
    time_s = time.time() + days * DAY_S

    class Shifted(dt.datetime):
        @classmethod
        def now(cls, tz=None):
            return dt.datetime.fromtimestamp(time_s, tz)

    dates = SimpleNamespace(**vars(dt) | {"datetime": Shifted})
    clock = SimpleNamespace(**vars(time) | {"time": lambda: time_s})
    with (
        mock.patch("deltagrid_network.fabric.identities.dt", dates),
        mock.patch("deltagrid.provision.renewal.dt", dates),
        mock.patch("deltagrid.provision.renewal.time", clock),
    ):
        yield time_s
