"""Getting a device's values: by its data sets and their reports, or one object at a time."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence

from ...iec61850.binding import Client, Iec61850Error, Report, Value
from .points import Point

__all__ = ["Sources"]

_SHORTEST_INTEGRITY_S = 0.1
_PATIENCE = 1.5  # in integrity periods
_RESUBSCRIBE_S = 30


class Sources:
    """Fetches the values of some points, through data sets where the device has them.

    It lasts as long as its client. The age of a report is real time, as on the device.
    """

    def __init__(self, client: Client, points: Sequence[Point], poll_s: float) -> None:
        self._client = client
        self._feeds: list[_Feed] = []
        self._loose = list(points)
        self._subscribe_at_s = -math.inf
        offered = {name: _members(client, name) for name in _reported_data_sets(client, points)}
        while offered:
            covered = {
                name: [point for point in self._loose if _covers(members, point)]
                for name, members in offered.items()
            }
            best = max(offered, key=lambda name: (len(covered[name]), -len(offered[name])))
            if not covered[best]:
                break
            self._feeds.append(_Feed(best, max(poll_s, _SHORTEST_INTEGRITY_S)))
            self._loose = [point for point in self._loose if point not in covered[best]]

    @property
    def method(self) -> str:
        reporting = [feed.subscribed for feed in self._feeds] + [False] * len(self._loose)
        if not any(reporting):
            return "MMS polling"
        return "MMS reports" if all(reporting) else "MMS reports and polling"

    def subscribe(self) -> None:
        """Ask for reports where possible. A report block that is in use is tried again later."""
        if time.monotonic() < self._subscribe_at_s:
            return
        self._subscribe_at_s = time.monotonic() + _RESUBSCRIBE_S
        for feed in self._feeds:
            feed.subscribe(self._client)

    def read(self, *, fresh: bool) -> dict[str, Value]:
        leaves: dict[str, Value] = {}
        for feed in self._feeds:
            leaves |= feed.read(self._client, fresh)
        for point in self._loose:
            leaves |= self._client.read_leaves(point.reference, point.fc)
        return leaves


class _Feed:
    """One data set. Its reports replace requests only while complete reports keep coming."""

    def __init__(self, data_set: str, integrity_s: float) -> None:
        self.subscribed = False
        self._data_set = data_set
        self._integrity_s = integrity_s
        self._reported: Mapping[str, Value] = {}
        self._current_until_s = -math.inf

    def subscribe(self, client: Client) -> None:
        if self.subscribed:
            return
        try:
            client.subscribe(
                self._data_set, self._on_report, integrity_ms=round(self._integrity_s * 1000)
            )
        except Iec61850Error:
            if not client.connected:
                raise
        else:
            self.subscribed = True

    def read(self, client: Client, fresh: bool) -> Mapping[str, Value]:
        if not fresh and time.monotonic() < self._current_until_s:
            return self._reported
        leaves = client.read_data_set(self._data_set)
        self._current_until_s = -math.inf  # an older report would turn the counters back
        return leaves

    def _on_report(self, report: Report) -> None:
        self._reported = {**self._reported, **report.values}  # replaced whole, so it needs no lock
        if report.complete:
            self._current_until_s = time.monotonic() + _PATIENCE * self._integrity_s


def _reported_data_sets(client: Client, points: Sequence[Point]) -> Iterator[str]:
    """The data sets that report blocks name.

    It asks only the nodes that are likely to report these points, because browsing a large device
    takes long.
    """
    nodes = [point.reference.partition(".")[0] for point in points]
    for node in dict.fromkeys([f"{node.partition('/')[0]}/LLN0" for node in nodes] + nodes):
        for fc in ("RP", "BR"):
            try:
                leaves = client.read_leaves(node, fc)
            except Iec61850Error:
                if not client.connected:
                    raise
                continue
            for leaf, value in leaves.items():
                if leaf.endswith(".DatSet") and isinstance(value, str) and value:
                    yield value.replace("$", ".")


def _members(client: Client, data_set: str) -> Sequence[tuple[str, str]]:
    try:
        return client.members_of(data_set)
    except Iec61850Error:
        if not client.connected:
            raise
        return ()


def _covers(members: Sequence[tuple[str, str]], point: Point) -> bool:
    """Whether a data set's members hold both the point's value and its quality."""
    return all(
        any(fc == point.fc and f"{leaf}.".startswith(f"{member}.") for member, fc in members)
        for leaf in (point.value, point.quality or point.value)
    )
