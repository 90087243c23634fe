"""Choosing a peer to call: the home's own, or a neighbour's while that one fails."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from ..ledger import UnavailableError
from .errors import AccessDeniedError
from .gateway import Gateway
from .profile import Profile

__all__ = ["Peers", "Reputation"]

_Answer = TypeVar("_Answer")

_FORGIVEN_AFTER_S = 30


class Reputation:
    """Which organisations' peers have failed lately."""

    def __init__(self) -> None:
        self._failed_at_s: dict[str, float] = {}

    def blame(self, msp_id: str) -> None:
        self._failed_at_s[msp_id] = time.monotonic()

    def ranked(self, msp_ids: Sequence[str]) -> list[str]:
        """The organisations in the order given, except that the latest to fail come last."""
        forgiven_s = time.monotonic() - _FORGIVEN_AFTER_S
        return sorted(msp_ids, key=lambda m: max(self._failed_at_s.get(m, forgiven_s), forgiven_s))


class Peers:
    """The connections to a profile's peers, each opened when it is first needed."""

    def __init__(self, profile: Profile) -> None:
        self.reputation = Reputation()
        self._profile = profile
        self._endpoints = {endpoint.msp_id: endpoint for endpoint in profile.peers}
        self._gateways: dict[str, Gateway] = {}
        self._lock = threading.Lock()
        self._closed = False

    def ranked(self) -> list[str]:
        """The organisations in the order in which to try their peers."""
        return self.reputation.ranked(list(self._endpoints))

    def best(self) -> Gateway:
        return self.gateway(self.ranked()[0])

    def first_answer(self, call: Callable[[Gateway, float], _Answer], timeout_s: float) -> _Answer:
        """Try the peers in turn. `call` gets a gateway and the seconds that it may take.

        Each gets half of the time that is left, so that silent peers leave some for the others.
        A denial is not final either: a peer that is behind does not know a new member.
        """
        deadline_s, errors = time.monotonic() + timeout_s, []
        for msp_id in self.ranked():
            try:
                return call(self.gateway(msp_id), (deadline_s - time.monotonic()) / 2)
            except UnavailableError as error:
                errors.append(error)
                self.reputation.blame(msp_id)
                if time.monotonic() >= deadline_s:
                    break
        raise next((error for error in errors if isinstance(error, AccessDeniedError)), errors[0])

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for gateway in self._gateways.values():
                gateway.close()

    def gateway(self, msp_id: str) -> Gateway:
        with self._lock:
            if self._closed:
                raise UnavailableError("the ledger has been closed")
            if msp_id not in self._gateways:
                self._gateways[msp_id] = Gateway(self._endpoints[msp_id], self._profile.signer)
            return self._gateways[msp_id]
