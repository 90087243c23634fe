"""Serving an application from a background thread."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp

from ..model.errors import InputError
from .access import Access

__all__ = ["serving"]


@contextmanager
def serving(app: ASGIApp, access: Access) -> Iterator[None]:
    listen = access.listen
    family = socket.AF_INET6 if ":" in listen.host else socket.AF_INET
    try:
        listener = socket.create_server(listen, family=family)
    except OSError as error:
        raise InputError(f"cannot listen on {listen}: {error.strerror}") from None
    config = uvicorn.Config(
        app,
        log_config=None,
        log_level="warning",
        lifespan="off",
        ws="none",
        http="h11",
        h11_max_incomplete_event_size=16_384,
        proxy_headers=False,  # or a client could name itself, and dodge the login's throttle
        server_header=False,
        ssl_certfile=access.certificate,
        ssl_keyfile=access.key,
        limit_concurrency=64,
        timeout_graceful_shutdown=2,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    with listener:
        thread.start()
        try:
            yield
        finally:
            server.should_exit = True
            thread.join()
