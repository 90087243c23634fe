"""Getting a device's values: by its data sets and their reports, or one object at a time."""

import logging
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from ...iec61850.binding import Client, Iec61850Error, Report, Value
from .points import Point

__all__ = ["Sources"]

_log = logging.getLogger(__name__)

_SHORTEST_INTEGRITY_S = 0.1
_PATIENCE = 1.5  # in integrity periods
_RESUBSCRIBE_S = 30

_Members = Sequence[tuple[str, str]]


class Sources:
    """Fetches the values of some points, through data sets where the device has them.

    A data set only saves requests: what it fails to give is asked for by itself. `readable_sets`
    outlasts the client, since some devices hang up when they are asked for too large a set. The
    age of a report is real time, as on the device.
    """

    def __init__(
        self,
        client: Client,
        points: Sequence[Point],
        poll_s: float,
        readable_sets: dict[str, bool] | None = None,
    ) -> None:
        self._client = client
        self._points = points
        self._readable = {} if readable_sets is None else readable_sets
        self._feeds: list[_Feed] = []
        self._subscribe_at_s = -math.inf
        offered = {name: self._members(name) for name in _reported_data_sets(client, points)}
        while offered:
            covered = {
                name: [point for point in self._loose() if _covers(members, point)]
                for name, members in offered.items()
            }
            best = max(offered, key=lambda name: (len(covered[name]), -len(offered[name])))
            if not covered[best]:
                break
            integrity_s = max(poll_s, _SHORTEST_INTEGRITY_S)
            self._feeds.append(_Feed(best, offered[best], covered[best], integrity_s))

    @property
    def method(self) -> str:
        reporting = [feed.subscribed for feed in self._feeds] + [False] * len(self._loose())
        if not any(reporting):
            return "MMS polling"
        return "MMS reports" if all(reporting) else "MMS reports and polling"

    def subscribe(self, *, buffered_too: bool = False) -> None:
        """Ask for reports where possible. A report block that is in use is tried again later."""
        if time.monotonic() < self._subscribe_at_s:
            return
        self._subscribe_at_s = time.monotonic() + _RESUBSCRIBE_S
        for feed in self._feeds:
            # No block is taken for a set that turns out to be unreadable.
            if feed.wants_reports and self._read_feed(feed, fresh=True):
                with _unless_refused(self._client):
                    feed.subscribe(self._client, buffered_too)

    def read(self, *, fresh: bool) -> dict[str, Value]:
        """The points' attributes. Raises Iec61850Error only if the device gives none of them."""
        leaves: dict[str, Value] = {}
        for feed in self._feeds:
            leaves |= self._read_feed(feed, fresh=fresh)
        refusals = []
        for point in self._points:
            if any(leaves.get(leaf) is None for leaf in point.leaves):
                try:
                    leaves |= self._read_point(point)
                except Iec61850Error as error:
                    refusals.append(error)
                    leaves |= dict.fromkeys(point.leaves)
                    if not self._client.connected or len(refusals) == len(self._points):
                        raise
        return leaves

    def _loose(self) -> list[Point]:
        return [p for p in self._points if not any(p in feed.points for feed in self._feeds)]

    def _members(self, data_set: str) -> _Members:
        if self._readable.get(data_set) is not False:
            with self._trying(data_set):
                if not self._client.is_dynamic(data_set):
                    return self._client.members_of(data_set)
        return ()

    def _read_feed(self, feed: "_Feed", *, fresh: bool) -> Mapping[str, Value]:
        with self._trying(feed.data_set):
            leaves = feed.read(self._client, fresh)
            self._readable[feed.data_set] = True
            return leaves
        if not self._readable.get(feed.data_set, True):
            self._feeds = [other for other in self._feeds if other is not feed]
        return {}

    @contextmanager
    def _trying(self, data_set: str) -> Iterator[None]:
        """Note a failure against a data set. One that worked before gets a second chance."""
        try:
            yield
        except Iec61850Error as error:
            if not self._readable.pop(data_set, False):
                self._readable[data_set] = False
                _log.info("the data set %r is not used: %s", data_set, error.cause)
            if not self._client.connected:
                raise

    def _read_point(self, point: Point) -> dict[str, Value]:
        leaves: dict[str, Value] = {}
        with _unless_refused(self._client):
            leaves = self._client.read_leaves(point.reference, point.fc)
        # The object may hold another attribute that cannot be decoded.
        lacking = [leaf for leaf in point.leaves if leaves.get(leaf) is None]
        return leaves | {leaf: self._client.read(leaf, point.fc) for leaf in lacking}


class _Feed:
    """One data set. Its reports replace requests only while complete reports keep coming."""

    def __init__(
        self, data_set: str, members: _Members, points: Sequence[Point], integrity_s: float
    ) -> None:
        self.subscribed = False
        self.data_set = data_set
        self.points = points
        leaves = [leaf for point in points for leaf in point.leaves]
        self._needed = {name for name, _ in members if any(_holds(name, leaf) for leaf in leaves)}
        self._integrity_s = integrity_s
        self._reported: Mapping[str, Value] = {}
        self._current_until_s = -math.inf

    @property
    def wants_reports(self) -> bool:
        """Whether to subscribe. A change of an instantaneous value triggers no report."""
        return not (self.subscribed or any(point.is_instantaneous for point in self.points))

    def subscribe(self, client: Client, buffered_too: bool) -> None:
        client.subscribe(
            self.data_set,
            self._on_report,
            integrity_ms=round(self._integrity_s * 1000),
            buffered=None if buffered_too else False,
            only=self._needed,
        )
        self.subscribed = True

    def read(self, client: Client, fresh: bool) -> Mapping[str, Value]:
        if not fresh and time.monotonic() < self._current_until_s:
            return self._reported
        leaves = client.read_data_set(self.data_set, self._needed)
        self._current_until_s = -math.inf  # an older report would turn the counters back
        return leaves

    def _on_report(self, report: Report) -> None:
        self._reported = {**self._reported, **report.values}  # replaced whole, so it needs no lock
        if report.complete:
            self._current_until_s = time.monotonic() + _PATIENCE * self._integrity_s


@contextmanager
def _unless_refused(client: Client) -> Iterator[None]:
    try:
        yield
    except Iec61850Error:
        if not client.connected:
            raise


def _reported_data_sets(client: Client, points: Sequence[Point]) -> list[str]:
    """The data sets that report blocks name.

    It asks only the nodes that are likely to report these points, because browsing a large device
    takes long.
    """
    nodes = [point.reference.partition(".")[0] for point in points]
    leaves: dict[str, Value] = {}
    for node in dict.fromkeys([f"{node.partition('/')[0]}/LLN0" for node in nodes] + nodes):
        for fc in ("RP", "BR"):
            with _unless_refused(client):
                leaves |= client.read_leaves(node, fc)
    names = (value for leaf, value in leaves.items() if leaf.endswith(".DatSet"))
    return list(dict.fromkeys(n.replace("$", ".") for n in names if isinstance(n, str) and n))


def _holds(member: str, leaf: str) -> bool:
    return f"{leaf}.".startswith(f"{member}.")


def _covers(members: _Members, point: Point) -> bool:
    """Whether a data set's members hold both the point's value and its quality."""
    return all(
        any(fc == point.fc and _holds(member, leaf) for member, fc in members)
        for leaf in point.leaves
    )
