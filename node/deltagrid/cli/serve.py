"""Web pages and a JSON API over a ledger."""

from pathlib import Path
from typing import Annotated

from .console import LedgerArgument, on_stop_request, option, warn

__all__ = ["serve"]

_POLL_S = 1


def serve(
    ledger: LedgerArgument,
    listen: Annotated[str, option("HOST:PORT", "Listen on this address.")] = "127.0.0.1:8650",
    index: Annotated[Path | None, option("FILE", "Keep the index in this file.")] = None,
    password_file: Annotated[Path | None, option("FILE", "Its first line is the password.")] = None,
    tls_certificate: Annotated[
        Path | None, option("FILE", "Serve HTTPS with this PEM certificate.")
    ] = None,
    tls_key: Annotated[Path | None, option("FILE", "Use this private key for HTTPS.")] = None,
) -> None:
    """Serve pages for members and auditors, and a JSON API, until Ctrl-C.

    Any address other than loopback needs --password-file. Without it there is no login, and without
    a certificate the pages use plain HTTP. By default, the index is kept in
    `$XDG_CACHE_HOME/deltagrid/index`, or else under `~/.cache`.
    """
    import threading
    from contextlib import nullcontext

    from deltagrid_network.audit.chain import AuditError
    from deltagrid_network.audit.replay import open_chain
    from deltagrid_network.ledger import LedgerError, NotALedgerError

    from ..books.auditing import kept_index
    from ..books.index.follower import Follower
    from ..web.access import Access, is_loopback, parse_listen
    from ..web.app import serving_site
    from ..web.site import Site
    from ..web.source import Source

    access = Access.read(parse_listen("--listen", listen), password_file, tls_certificate, tls_key)
    try:
        open_chain(ledger).close()
    except NotALedgerError:
        raise
    except (AuditError, LedgerError) as error:
        warn(error)  # the pages say so too
    if index:
        Follower(ledger, index).close()  # to refuse a file of another kind
    if not access.certificate and not is_loopback(access.listen.host):
        warn("without --tls-certificate, the password and the figures cross the network in clear")
    stop = threading.Event()
    with nullcontext(index) if index else kept_index(ledger) as path:
        site = Site(Source(ledger, path, is_ours=not index))
        with on_stop_request(stop.set), serving_site(site, access, _POLL_S):
            print(f"Serving {access.url}", flush=True)
            stop.wait()
