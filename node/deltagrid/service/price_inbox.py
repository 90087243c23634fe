"""Prices that reach a steward's node as files or MQTT messages, kept until their slots settle."""

import gzip
import hashlib
import json
import logging
import os
import threading
import time
import zlib
from bisect import bisect_right
from collections import deque
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

from ..files.community import Community
from ..files.price_file import read_price_series, wholesale_doubt, zone_doubt
from ..files.price_limit import PriceLimit
from ..files.prices import check_whole_slots
from ..files.publishers import read_published
from ..files.publishers.published import Published
from ..files.publishers.spans import SIDES, Side, Span, overlay
from ..files.tariff import Tariff
from ..files.text import read_lines
from ..model.errors import InputError
from ..model.times import local_text
from .settings import PriceSettings

if TYPE_CHECKING:  # a node without MQTT does not load its library
    from ..mqtt.broker import Broker

__all__ = ["PriceInbox"]

_log = logging.getLogger(__name__)

_QUIET_S = 2
_MAX_FILE_BYTES = 4 << 20
_MAX_MESSAGE_BYTES = 512 << 10
_MAX_WAITING_MESSAGES = 200
_MAX_REMEMBERED = 5000
_MAX_PROBLEMS = 100
_SHOWN_PROBLEMS = 5
_DRAFT_ENDINGS = (".tmp", ".part", ".partial", ".crdownload", ".swp", "~")
_GZIP_MARK, _WORKBOOK_MARK = b"\x1f\x8b", b"PK\x03\x04"


class PriceInbox:
    """Takes in prices from a folder and from MQTT. Where they overlap, the latest arrival wins.

    One thread calls `poll`; others may read `received`.
    """

    def __init__(self, settings: PriceSettings, data: Path, broker: "Broker | None") -> None:
        self.received: dict[Side, list[Span]] = {side: [] for side in SIDES}
        self.changed = threading.Event()
        self.settled_until_s = 0
        self.awaited = settings.wait_for
        self.settings = settings
        self._latest_buy: tuple[str, Published] | None = None  # with where it came from
        self._limit = PriceLimit(settings.max_per_kwh)
        self._tariff: Tariff | None = None
        self._path = data / "prices.json"
        self._taken: dict[str, str] = {}  # where each content came from, by its digest
        self._latest: dict[str, str] = {}  # the last digest from each file or topic
        self._unsaved = False
        self._problems: dict[str, str] = {}
        self._files: dict[Path, tuple[tuple[int, ...], float | None]] = {}  # None once read
        self._messages: deque[tuple[str, bytes]] = deque()
        self._overflowed = False
        self._load()
        if broker and settings.topic:
            broker.watch(f"{settings.topic}/#", self._on_message)

    @property
    def problem(self) -> str | None:
        problems = list(self._problems.values())
        more = len(problems) - _SHOWN_PROBLEMS
        shown = "; ".join(problems[-_SHOWN_PROBLEMS:]) + (f"; and {more} more" if more > 0 else "")
        return f"prices were not taken: {shown}" if problems else None

    def doubt(self, community: Community) -> str | None:
        """What is doubtful about the latest buy prices that were taken, under this tariff."""
        if self._latest_buy is None:
            return None
        name, series = self._latest_buy
        doubt = wholesale_doubt(series, "buy", community)
        return f"{name}: {doubt}" if doubt else None

    def poll(self, community: Community, limit: PriceLimit | None = None) -> None:
        limit = limit or PriceLimit.of(community)
        if (limit, community.tariff) != (self._limit, self._tariff):  # a refused file may now pass
            self._limit, self._tariff = limit, community.tariff
            self._files |= {path: ((), None) for path in self._files if str(path) in self._problems}
        if folder := self.settings.folder:
            self._poll_folder(folder, community)
        for _ in range(len(self._messages)):
            topic, payload = self._messages[0]
            try:
                self._take_message(topic, payload, community)
            except OSError as error:
                self._report(topic, f"{topic}: cannot be kept yet: {error.strerror}")
                break
            self._messages.popleft()
        if self._overflowed:
            self._overflowed = False
            self._report(str(self.settings.topic), "too many messages came at once; resend them")
        if self._unsaved:
            self._save()
            self.changed.set()

    def _on_message(self, topic: str, payload: bytes, _retained: bool) -> None:
        if len(self._messages) < _MAX_WAITING_MESSAGES:
            self._messages.append((topic, payload[: _MAX_MESSAGE_BYTES + 1]))
        else:
            self._overflowed = True

    def _take_message(self, topic: str, payload: bytes, community: Community) -> None:
        level = topic.removeprefix(f"{self.settings.topic}/").split("/")[0]
        if not payload:  # how a retained message is withdrawn
            self._problems.pop(topic, None)
        elif len(payload) > _MAX_MESSAGE_BYTES:
            self._report(topic, f"{topic}: is over {_MAX_MESSAGE_BYTES >> 10} kB")
        else:
            side = next((side for side in SIDES if side == level), None)
            self._take(topic, payload, side, community, is_whole=True)

    def _poll_folder(self, folder: Path, community: Community) -> None:
        found: dict[Path, tuple[tuple[int, ...], Side | None]] = {}
        try:
            for side in (None, *SIDES):
                if side is None or (folder / side).is_dir():
                    for path in (folder / (side or "")).iterdir():
                        with suppress(FileNotFoundError):
                            if _is_offered(path):
                                found[path] = _stamp(path), side
        except OSError as error:
            self._report(str(folder), f"{folder}: cannot be read: {error.strerror}")
            return
        for path in {folder, *self._files} - found.keys():
            self._files.pop(path, None)
            self._problems.pop(str(path), None)
        now_s = time.monotonic()
        for path, (stamp, side) in sorted(found.items(), key=lambda item: (item[1][0], item[0])):
            known, since_s = self._files.get(path, ((), None))
            if stamp != known:
                self._files[path] = stamp, now_s
            elif since_s is not None and now_s - since_s >= _QUIET_S:
                try:
                    with path.open("rb") as file:
                        content = file.read(_MAX_FILE_BYTES + 1)
                    if _stamp(path) == stamp:
                        self._take(str(path), content, side, community, is_whole=False)
                        self._files[path] = stamp, None
                except OSError as error:
                    self._report(str(path), f"{path}: cannot be taken yet: {error.strerror}")

    def _take(
        self, name: str, content: bytes, side: Side | None, community: Community, *, is_whole: bool
    ) -> None:
        digest = hashlib.sha256(f"{side}:".encode() + content).hexdigest()[:32]
        if self._latest.get(name) == digest:
            self._problems.pop(name, None)
            return
        if digest in self._taken:  # or an old copy would undo a correction
            self._report(name, f"{name}: repeats what {self._taken[digest]} gave before")
            return
        # A copy, since the readers open a file more than once and the original may change.
        copy = self._path.with_name("arriving-prices")
        try:
            copy.write_bytes(_unpacked(name, content))
            found = self._read(copy, side, community, is_whole)
        except InputError as error:
            self._report(name, str(error).replace(str(copy), name))
            return
        finally:
            copy.unlink(missing_ok=True)
        prices = {key: series.spans for key, series in found.items()}
        if "buy" in found:
            self._latest_buy = name, found["buy"]._replace(spans=[])
        self.received = {
            key: [s for s in overlay(old, prices.get(key, [])) if s.end_s > self.settled_until_s]
            for key, old in self.received.items()
        }
        self._taken[digest], self._unsaved = name, True
        self._latest.pop(name, None)
        self._latest[name] = digest
        self._problems.pop(name, None)
        _log.info("took prices from %r", name)

    def _read(
        self, path: Path, side: Side | None, community: Community, is_whole: bool
    ) -> dict[Side | None, Published]:
        if not is_whole and not _ends_cleanly(path, community):
            raise InputError(f"{path}: may be half-written, since its last line has no line end")
        prices = read_price_series(path, community, side)
        if None in prices:
            raise InputError(f"{path}: holds one price; put it under buy/ or sell/")
        if side and len(prices) > 1:
            prices = {side: prices[side]}
        own_limit = PriceLimit(self.settings.max_per_kwh, "prices.max_per_kwh")
        stages, changes_s = community.tariff.stages, community.tariff.change_times_s(community.zone)
        for key, series in prices.items():
            spans = series.spans
            if doubt := zone_doubt(series, community):
                raise InputError(f"{path}: {doubt}")
            if len(spans) == 1 and not is_whole:
                raise InputError(f"{path}: may be half-written, since one row shows no step")
            check_whole_slots(path, spans, community)
            for span in spans:
                price, terms = span.micro_per_kwh, stages[bisect_right(changes_s, span.start_s)]
                additions = terms.additions(key or "buy")
                # A mistyped surcharge is the tariff's fault, and must not lose these prices.
                is_mistyped = self._limit.fault(additions.surcharge_micro_per_kwh)
                added = 0 if is_mistyped else additions.added_micro_per_kwh(price)
                if fault := own_limit.fault(price) or self._limit.fault(price, added):
                    time_text = local_text(span.start_s, community.zone)
                    raise InputError(f"{path}: at {time_text}, {fault}")
        return prices

    def _report(self, name: str, problem: str) -> None:
        self._problems[name] = problem
        if len(self._problems) > _MAX_PROBLEMS:
            del self._problems[next(iter(self._problems))]

    def _load(self) -> None:
        try:
            saved = json.loads(self._path.read_bytes())
            self.received = {side: [Span(*map(int, s)) for s in saved[side]] for side in SIDES}
            self._taken, self._latest = dict(saved["taken"]), dict(saved["latest"])
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, TypeError):
            self._report(str(self._path), f"{self._path}: is damaged; send the prices again")

    def _save(self) -> None:
        self._taken = dict(list(self._taken.items())[-_MAX_REMEMBERED:])
        self._latest = dict(list(self._latest.items())[-_MAX_REMEMBERED:])
        saved: dict[str, object] = {"taken": self._taken, "latest": self._latest}
        saved.update(self.received.items())
        draft = self._path.with_suffix(".tmp")
        try:
            with draft.open("w", encoding="utf-8") as file:
                json.dump(saved, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        except OSError as error:
            self._report(str(self._path), f"{self._path}: cannot be written: {error.strerror}")
        else:
            self._unsaved = False
            self._problems.pop(str(self._path), None)


def _is_offered(path: Path) -> bool:
    is_draft = path.name.startswith((".", "~")) or path.name.lower().endswith(_DRAFT_ENDINGS)
    return not is_draft and path.is_file()


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size


def _unpacked(name: str, content: bytes) -> bytes:
    if content.startswith(_GZIP_MARK) and len(content) <= _MAX_FILE_BYTES:
        try:
            content = gzip.GzipFile(fileobj=BytesIO(content)).read(_MAX_FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{name}: the gzip data is damaged or cut short") from None
        if content.startswith(_GZIP_MARK):
            raise InputError(f"{name}: is gzipped twice")
    if len(content) > _MAX_FILE_BYTES:
        raise InputError(f"{name}: is over {_MAX_FILE_BYTES >> 20} MB")
    return content


def _ends_cleanly(path: Path, community: Community) -> bool:
    """Whether the file shows no sign of being cut short.

    A table cut inside its last number still parses, so it needs a final line end. The readers of
    other formats notice a cut themselves.
    """
    if path.read_bytes().startswith(_WORKBOOK_MARK):
        return True
    if deque(read_lines(path), maxlen=1)[0].endswith("\n"):
        return True
    published = read_published(path, community.tariff.stated_zone, community.timezone)
    return published is not None and not published.may_hide_a_cut
