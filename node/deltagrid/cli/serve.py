"""Web pages and a JSON API over a ledger."""

from pathlib import Path
from typing import Annotated

import typer

from .console import on_stop_request, warn

__all__ = ["serve"]

_POLL_S = 1


def _file(description: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar="FILE", help=description)
    return option


def serve(
    ledger: Annotated[
        Path,
        typer.Argument(metavar="LEDGER", help="An embedded ledger, an export or a Fabric profile."),
    ],
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Any but loopback needs --password-file.")
    ] = "127.0.0.1:8650",
    index: Annotated[Path | None, _file("The index. [default: in the user's cache]")] = None,
    password_file: Annotated[Path | None, _file("Its first line is the password.")] = None,
    tls_certificate: Annotated[Path | None, _file("Serve HTTPS with this PEM certificate.")] = None,
    tls_key: Annotated[Path | None, _file("The certificate's private key.")] = None,
) -> None:
    """Serve pages for members and auditors, and a JSON API, until Ctrl-C."""
    import threading

    from deltagrid_network.audit.chain import AuditError
    from deltagrid_network.audit.replay import open_chain
    from deltagrid_network.ledger import LedgerError, NotALedgerError

    from ..books.index.schema import connect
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
    index = index or _cached_index(ledger)
    connect(index).close()
    if not access.certificate and not is_loopback(access.listen.host):
        warn("without --tls-certificate, the password and the figures cross the network in clear")
    stop = threading.Event()
    with on_stop_request(stop.set), serving_site(Site(Source(ledger, index)), access, _POLL_S):
        print(f"Serving {access.url}", flush=True)
        stop.wait()


def _cached_index(ledger: Path) -> Path:
    import hashlib
    import os

    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "deltagrid", "index")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds every home's readings
    return folder / f"{hashlib.sha256(bytes(ledger.resolve())).hexdigest()[:16]}.sqlite"
