"""Looking up host names within a deadline. The system's resolver has none."""

import ipaddress
import socket
import threading
import time
from concurrent.futures import Future
from contextlib import suppress

from deltagrid_network.addresses import Address

__all__ = ["connect", "look_up"]

_PATIENCE_S = 0.3  # for a new answer, where the last one may serve

_lock = threading.Lock()
_under_way: dict[str, Future[list[str]]] = {}
_last_answers: dict[str, list[str]] = {}


def look_up(host: str, timeout_s: float, *, or_last: bool = False) -> list[str]:
    """A host's present addresses, IPv4 first. Raises OSError.

    With `or_last`, the last answer serves while the resolver is slow or down. That is safe only if
    a certificate shows who is at the address.
    """
    with suppress(ValueError):
        ipaddress.ip_address(host)
        return [host]
    with _lock:
        last = _last_answers.get(host) if or_last else None
        if (answer := _under_way.get(host)) is None:  # so a stuck resolver holds one thread a name
            answer = _under_way[host] = Future()
            threading.Thread(target=_resolve, args=(host, answer), daemon=True).start()
    try:
        return answer.result(min(timeout_s / 2, _PATIENCE_S) if last else timeout_s)
    except TimeoutError:
        cause = "is taking too long to look up"
    except (OSError, ValueError) as error:
        if getattr(error, "errno", None) != socket.EAI_AGAIN:
            last = None
        cause = "does not resolve"
    if not last:
        raise OSError(f"the name {host} {cause}")
    return last


def connect(address: Address, timeout_s: float, *, or_last: bool) -> socket.socket:
    """Connect to the first of a host's addresses that answers, all within the time."""
    end_s = time.monotonic() + timeout_s
    hosts, errors = look_up(address.host, timeout_s, or_last=or_last), []
    for tried, host in enumerate(hosts):
        share_s = max((end_s - time.monotonic()) / (len(hosts) - tried), 0.001)
        try:
            return socket.create_connection((host, address.port), share_s)
        except OSError as error:
            errors.append(error)
    raise errors[0]


def _resolve(host: str, answer: Future[list[str]]) -> None:
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, ValueError) as error:
        with _lock:
            del _under_way[host]
        answer.set_exception(error)
    else:
        hosts = sorted(dict.fromkeys(str(each[4][0]) for each in found), key=lambda h: ":" in h)
        with _lock:
            del _under_way[host]
            _last_answers[host] = hosts
        answer.set_result(hosts)
