"""The process that holds a home's network namespace, its meter and its terminal.

It takes one request a line, as JSON. Commands run inside it, which saves starting Python for each.
"""

import io
import json
import sys
import traceback
from contextlib import closing, redirect_stderr, redirect_stdout
from pathlib import Path

from deltagrid.cli import main
from deltagrid_chaincode.refusal import RefusalError
from deltagrid_chaincode.state import COMMUNITY_KEY
from deltagrid_network.fabric.ledger import FabricLedger
from deltagrid_network.fabric.profile import Profile
from deltagrid_network.ledger import LedgerError
from tests.faults.meter import Meter


def command(*arguments):
    """The exit code of `deltagrid`, and what it printed."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    sys.argv = ["deltagrid", *arguments]
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
        except Exception:
            code = None
            traceback.print_exc()
    return {"code": code, "out": out.getvalue(), "err": err.getvalue()}


def submit(profile):
    """Commit a transaction that changes nothing, as a node would. Returns the error, if any."""
    with closing(FabricLedger(Profile.read(Path(profile)))) as ledger:
        try:
            ledger.submit("record", COMMUNITY_KEY.encode())
        except LedgerError as error:
            return str(error)
    return None


def bills(profile):
    with closing(FabricLedger(Profile.read(Path(profile)), timeout_s=6)) as ledger:
        try:
            return {bill["member"]: bill for bill in json.loads(ledger.evaluate("bills"))}
        except (LedgerError, RefusalError):
            return None


def serve():
    actions = {"command": command, "submit": submit, "bills": bills}
    print("null", flush=True)  # the namespace exists
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        if name == "meter" and name not in actions:
            actions[name] = Meter().set_power  # only now is the loopback interface up
        print(json.dumps(actions[name](*arguments)), flush=True)


if __name__ == "__main__":
    serve()
