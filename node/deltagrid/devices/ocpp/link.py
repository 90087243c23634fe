"""One connection to a wallbox: answers to its requests, and our own requests, one at a time."""

import asyncio
import secrets
from contextlib import suppress

from ocpp.messages import Call, CallError, CallResult
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from ...model.local_time import Clock
from ...model.wording import quoted
from ..driver import DeviceError
from .frames import FrameError, check_request, read_frame
from .wallbox import Payload, Wallbox

__all__ = ["ANSWER_S", "Link", "RefusedError", "answer_request"]

ANSWER_S = 10


class RefusedError(DeviceError):
    """The wallbox answered a request with an error."""


def answer_request(wallbox: Wallbox, call: Call, now_s: float) -> str:
    """The frame that answers a request. One that is answered with an error changes no value."""
    try:
        if (handler := wallbox.handlers.get(call.action)) is None:
            raise FrameError(call.unique_id, "NotImplemented", "the action is not known")
        check_request(call)
        try:
            return str(CallResult(call.unique_id, handler(call.payload, now_s)).to_json())
        except ValueError as error:
            raise FrameError(call.unique_id, "PropertyConstraintViolation", str(error)) from None
    except FrameError as error:
        if call.action == "MeterValues":
            wallbox.complaint = str(error)
        return error.answer


class Link:
    """OCPP's calls over one WebSocket."""

    def __init__(self, connection: ServerConnection, wallbox: Wallbox, clock: Clock) -> None:
        self.has_spoken = False
        self._connection = connection
        self._wallbox = wallbox
        self._clock = clock
        self._turn = asyncio.Lock()
        self._news = asyncio.Event()
        self._awaited: dict[str, asyncio.Future[CallResult | CallError | None]] = {}

    async def serve(self) -> None:
        """Take in the wallbox's messages until the connection ends."""
        try:
            with suppress(ConnectionClosed):
                async for data in self._connection:
                    if answer := self._take(data):
                        await self._connection.send(answer)
                        self.has_spoken = True
                        self._news.set()
                        self._news.clear()
        finally:
            for awaited in self._awaited.values():
                if not awaited.done():
                    awaited.set_result(None)

    async def wait_for_news(self, longest_s: float) -> None:
        """Return when the wallbox's next request has been answered, or after this time."""
        with suppress(TimeoutError):
            async with asyncio.timeout(longest_s):
                await self._news.wait()

    async def call(self, action: str, request: Payload) -> Payload:
        """Raises RefusedError, or a plain DeviceError if the outcome is not known."""
        unique_id = secrets.token_hex(8)
        async with self._turn:
            awaited = self._awaited[unique_id] = asyncio.get_running_loop().create_future()
            try:
                async with asyncio.timeout(ANSWER_S):
                    await self._connection.send(Call(unique_id, action, request).to_json())
                    answer = await awaited
            except TimeoutError:
                raise DeviceError(f"the wallbox did not answer {action} in {ANSWER_S} s") from None
            except ConnectionClosed:
                answer = None
            finally:
                del self._awaited[unique_id]
        if answer is None:
            raise DeviceError(f"the connection was lost before the wallbox answered {action}")
        if isinstance(answer, CallError):
            code = quoted(str(answer.error_code))
            raise RefusedError(f"the wallbox answered {action} with the error {code}")
        if not isinstance(answer.payload, dict):
            raise DeviceError(f"the wallbox's answer to {action} cannot be read")
        return answer.payload

    async def status_of(self, action: str, request: Payload) -> str:
        """The status with which the wallbox answers a request. An error counts as one."""
        try:
            return str((await self.call(action, request)).get("status"))
        except RefusedError:
            return "NotSupported"

    def abort(self) -> None:
        self._connection.transport.abort()

    def _take(self, data: str | bytes) -> str | None:
        try:
            frame = read_frame(data)
        except FrameError as error:
            return error.answer
        if isinstance(frame, Call):
            return answer_request(self._wallbox, frame, self._clock.time_s())
        if (awaited := self._awaited.get(frame.unique_id)) and not awaited.done():
            awaited.set_result(frame)
        return None
