"""Driving `deltagrid network`, and trading on what it made."""

import io
import json
import sys
from contextlib import closing, contextmanager, redirect_stderr, redirect_stdout
from types import SimpleNamespace
from unittest.mock import patch

from deltagrid.cli import main
from deltagrid.service.credentials import Credentials
from deltagrid_network.fabric.admin import patiently
from deltagrid_network.fabric.ledger import FabricLedger
from deltagrid_network.fabric.profile import Profile
from tests.market import Market


def attempt(*arguments):
    out, err = io.StringIO(), io.StringIO()
    argv = ["deltagrid", "network", *map(str, arguments)]
    with patch.object(sys, "argv", argv), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    return SimpleNamespace(code=code, out=out.getvalue(), err=err.getvalue())


def network(*arguments, code=0):
    """The command's JSON."""
    ran = attempt(*arguments, "--json")
    assert ran.code == code, ran.out + ran.err
    return json.loads(ran.out)


def refusal(*arguments, code=2):
    ran = attempt(*arguments)
    assert ran.code == code, ran.out + ran.err
    return ran.err


def ledger_of(home):
    return closing(FabricLedger(Profile.read(home / "fabric/client/connection.json"), timeout_s=60))


@contextmanager
def trading(homes, through="a"):
    """A Market on the network of `homes/NAME`, with their real keys."""
    with ledger_of(homes / through) as ledger:

        def submit(*call):
            committed = ledger.submit(*call)
            return committed.event

        market = Market("a", submit=submit, evaluate=ledger.evaluate)
        roster = patiently(market.roster)
        market.id, market.charter, market.names = roster.id, roster.charter, roster.member_ids
        market.keys = {n: Credentials.read(homes / n / "keys").signing_key for n in market.names}
        if not market.ask("community")["price_posts"]:
            market.post_prices()
        yield market


def trade(homes, buyer, through="a", slot=0):
    """`buyer` buys from a in a new slot, no earlier than `slot`. Returns everyone's costs."""
    with trading(homes, through) as market:
        roster = market.roster()
        slot = max(slot, market.books().last_round.slot, roster.join_slots[roster.number(buyer)])
        before = market.costs()
        market.meter(slot, **{"a": (5000, 0, 0), buyer: (0, 5000, 0)})
        market.round(slot + 1)
        assert market.costs()[buyer] > before[buyer]
        return market.costs()


def costs(homes, through="a"):
    with trading(homes, through) as market:
        return market.costs()
