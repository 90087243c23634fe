"""The contracts that a benchmark times against each other, as a service beside one home's peer.

`python -m benchmarks.fabric_contracts HOME/fabric NAME=PORT...`
"""

import signal
import sys
from contextlib import ExitStack
from pathlib import Path

from deltagrid.provision.chaincode import serve_handler
from deltagrid_chaincode.shim.market import handle
from deltagrid_chaincode.shim.stream import Reply

EMPTY = "empty"  # reads and writes nothing; any other name is the market's contract

if __name__ == "__main__":
    with ExitStack() as services:
        for name, port in (argument.split("=") for argument in sys.argv[2:]):
            handler = (lambda *_: Reply()) if name == EMPTY else handle
            services.enter_context(serve_handler(Path(sys.argv[1]), int(port), name, handler))
        signal.pause()
