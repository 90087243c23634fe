"""Real parts that tests need, and waiting for them without assuming a machine's speed."""

import os
import shutil
import socket
import time

import pytest


def missing(reason):
    """Skip; but in CI, where everything is installed, fail."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def program(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/sbin") or missing(
        f"{name} is not installed"
    )


def need_raw_sockets():
    try:
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW).close()
    except (PermissionError, AttributeError):
        missing("GOOSE needs CAP_NET_RAW")


def wait_until(condition, timeout_s=30):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {timeout_s} s"
        time.sleep(0.01)
    return value
