"""From `driver.command()` to a simulated heater, in another process, holding the order."""

import multiprocessing
import statistics
import sys
import time
from contextlib import closing
from multiprocessing.connection import Connection

from deltagrid.devices.mms.driver import MmsDriver
from deltagrid.devices.mms.settings import MmsSettings
from deltagrid.iec61850.binding import can_use_goose
from deltagrid.lab.ieds import SimulatedIed
from deltagrid_network.addresses import LOOPBACK, Address, free_port

from .measuring import Figure, report

_ORDERS = 1000
_PAUSE_S = 0.005  # both processes fall idle, as they do between real orders
_UNTIL_S = 4e9
_LIMIT_MS = 3  # IEC 61850-5, for the fastest messages


class _Clock:
    def time_s(self) -> float:
        return time.time()


def _heater(pipe: Connection) -> None:
    listen = Address(LOOPBACK, free_port())
    with SimulatedIed(
        "heater", "Bench", listen, clock=_Clock(), rated_w=_ORDERS, goose_interface="lo"
    ) as ied:
        pipe.send(ied.settings())
        for power_w in range(_ORDERS + 1):
            if not ied.wait_for_setpoint(power_w, _UNTIL_S, 30):
                sys.exit("an order was lost")
            pipe.send(time.monotonic())  # one clock for all processes
        pipe.recv()


def _delays_ms(*, by_goose: bool) -> list[float]:
    context = multiprocessing.get_context("spawn")
    pipe, far = context.Pipe()
    heater = context.Process(target=_heater, args=[far], daemon=True)
    heater.start()
    far.close()
    settings = MmsSettings.model_validate(pipe.recv() | ({} if by_goose else {"goose": None}))
    delays_ms = []
    with closing(MmsDriver(settings, clock=_Clock(), poll_s=1)) as driver:
        for power_w in range(_ORDERS + 1):
            time.sleep(_PAUSE_S)
            started_s = time.monotonic()
            driver.command(power_w, _UNTIL_S)
            delays_ms.append((pipe.recv() - started_s) * 1000)
    pipe.send(None)
    heater.join()
    return delays_ms[1:]  # the first also opens the socket


def _figures(name: str, delays_ms: list[float], at_most: float | None = None) -> list[Figure]:
    percentiles = statistics.quantiles(delays_ms, n=100)
    return [
        Figure(f"order to receipt by {name}, p50", percentiles[49], "ms"),
        Figure("  p99", percentiles[98], "ms", at_most=at_most),
    ]


if __name__ == "__main__":
    if not can_use_goose():
        print("Skipped: GOOSE needs CAP_NET_RAW")
        sys.exit(0)
    goose = _figures("GOOSE", _delays_ms(by_goose=True), _LIMIT_MS)
    report(goose + _figures("MMS control", _delays_ms(by_goose=False)))
