"""The server that a wallbox connects to. All of its state lives in one thread."""

import asyncio
import errno
import logging
import socket
import threading
from collections.abc import Coroutine
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, TypeVar

from websockets.asyncio.server import Server, ServerConnection, serve

from ...model.local_time import Clock
from ..driver import DeviceError
from .door import SUBPROTOCOL, Door
from .link import ANSWER_S, Link
from .profiles import Order
from .relay import Report, is_trusted, relay_address
from .session import Control, Session
from .settings import OcppSettings
from .timing import is_within
from .wallbox import Wallbox

__all__ = ["CentralSystem"]

_log = logging.getLogger(__name__)
# At its lowest level the library logs headers, with the password. It also logs every bad caller.
_UNHEARD = logging.Logger("websockets", logging.CRITICAL + 1)

_Result = TypeVar("_Result")

_MOST_MESSAGE_BYTES = 256 * 1024
_PING_S, _PONG_S = 20, 40
_CLOSE_S = 2
_SETTLE_S = 8
_LONGEST_WAIT_S = 120  # of a car that is plugged in, before that counts as a problem


class CentralSystem:
    """Listens from the moment that it is built. Any thread may call its public methods."""

    def __init__(self, settings: OcppSettings, clock: Clock) -> None:
        """Raises DeviceError."""
        self._settings = settings
        self._clock = clock
        self._door = Door(settings)
        self._wallbox = Wallbox(settings)
        self._control = Control()
        self._session: Session | None = None
        self._relay: asyncio.Server | None = None
        listener = _listen(settings)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="ocpp", daemon=True)
        self._thread.start()
        self._server = self._run(self._open(listener))

    def report(self, *, is_patient: bool) -> Report:
        """The present values. If patient, it gives a connected wallbox time to send them."""
        return self._run(self._await_report(_SETTLE_S if is_patient else 0))

    def follow(self, order: Order | None) -> None:
        """Make this the order, or with None hand the wallbox back. Raises DeviceError."""
        self._run(self._follow(order))

    def close(self) -> None:
        self._run(self._shut())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _run(self, job: Coroutine[Any, Any, _Result]) -> _Result:
        try:
            return asyncio.run_coroutine_threadsafe(job, self._loop).result()
        except CancelledError:
            raise DeviceError("the driver was closed") from None

    async def _open(self, listener: socket.socket) -> Server:
        with suppress(OSError):  # only `node check` would miss it
            self._relay = await asyncio.start_unix_server(self._tell, relay_address(self._settings))
        return await serve(
            self._serve,
            sock=listener,
            ssl=self._door.tls,
            process_request=self._door.check,
            subprotocols=[SUBPROTOCOL],
            compression=None,
            server_header=None,
            max_size=_MOST_MESSAGE_BYTES,
            ping_interval=_PING_S,
            ping_timeout=_PONG_S,
            close_timeout=_CLOSE_S / 2,
            logger=_UNHEARD,
        )

    async def _shut(self) -> None:
        if self._relay:
            self._relay.close()
        self._server.close()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._server.wait_closed(), _CLOSE_S)
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)

    async def _serve(self, connection: ServerConnection) -> None:
        if self._session:  # after a power cut or a change of network, the old one never closes
            self._session.link.abort()
        self._wallbox.note_connection(self._clock.time_s())
        link = Link(connection, self._wallbox, self._clock)
        session = Session(link, self._wallbox, self._control, self._settings, self._clock)
        self._session = session
        try:
            await session.run()
        except Exception:
            _log.exception("dropping the wallbox's connection after an unexpected error")
        finally:
            if self._session is session:
                self._session = None

    async def _tell(self, _: asyncio.StreamReader, caller: asyncio.StreamWriter) -> None:
        if is_trusted(caller.get_extra_info("socket")):
            caller.write(self._report().model_dump_json().encode())
        caller.close()

    async def _await_report(self, longest_s: float) -> Report:
        deadline_s = self._loop.time() + longest_s
        while True:
            report, session = self._report(), self._session
            is_whole = not (report.problem or report.awaits_counter)
            if is_whole or session is None or self._loop.time() >= deadline_s:
                return report
            await session.link.wait_for_news(0.2)

    def _report(self) -> Report:
        if self._session is None:
            return Report(problem=self._absence())
        now_s = self._clock.time_s()
        try:
            measured = self._wallbox.measure(now_s)
        except DeviceError as error:
            return Report(problem=str(error))
        return Report(
            power_w=measured.power_w,
            forward_wh=measured.forward_wh,
            state_of_charge=measured.state_of_charge,
            ready=measured.ready,
            awaits_counter=not self._wallbox.is_up_to_date(now_s),
        )

    async def _follow(self, order: Order | None) -> None:
        control, now_s = self._control, self._clock.time_s()
        control.is_in_charge, control.order = True, order
        if self._session is None:
            installed = control.pacing.installed
            if order or (installed and installed.until_s > now_s):
                raise DeviceError(self._absence())
            return
        try:
            await asyncio.wait_for(self._session.deliver(), ANSWER_S + _CLOSE_S)
        except TimeoutError:
            raise DeviceError(f"the wallbox did not answer in {ANSWER_S} s") from None
        if order and order.power_w:
            self._check_effect(now_s)

    def _check_effect(self, now_s: float) -> None:
        """Raise DeviceError if the wallbox has the order, but the car cannot get that power."""
        settings, since_s = self._settings, self._wallbox.waits_since_s
        if since_s is not None and not is_within(_LONGEST_WAIT_S, since_s, now_s):
            hint = (
                "start it there"
                if settings.free_charging
                else "show a card, or set `free_charging`"
            )
            raise DeviceError(f"a car is plugged in, but the wallbox has begun no charge; {hint}")
        if (phases := self._wallbox.meter.phases) > settings.phases:
            raise DeviceError(
                f"the car charges on {phases} phases, but `phases` is {settings.phases}"
            )

    def _absence(self) -> str:
        settings = self._settings
        url = f"ws{'s' if self._door.tls else ''}://{settings.listen}/{settings.charger_id}"
        refusal = f"; {self._door.refusal}" if self._door.refusal else ""
        return f"the wallbox is not connected to {url}{refusal}"


def _listen(settings: OcppSettings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.listen.host else socket.AF_INET
    try:
        return socket.create_server(tuple(settings.listen), family=family)
    except (OSError, UnicodeError, TypeError) as error:
        causes = {
            errno.EADDRINUSE: "another program or node uses that port",
            errno.EADDRNOTAVAIL: "`listen` must be this computer's address, not the wallbox's",
        }
        cause = causes.get(getattr(error, "errno", 0), str(error))
        raise DeviceError(f"cannot listen on {settings.listen}: {cause}") from None
