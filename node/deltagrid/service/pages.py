"""What a node serves for its own home."""

from contextlib import AbstractContextManager

from ..model.errors import InputError
from ..web.access import Access
from ..web.app import serving_site
from ..web.site import LiveHome, PublishedSeries, Site
from ..web.source import Source
from .describe import describe
from .node import Node

__all__ = ["live_home", "serve_node"]

_POLL_S = 5


def serve_node(node: Node) -> AbstractContextManager[None]:
    settings = node.config.settings
    web, ledger_path = settings.web, settings.ledger.profile or settings.ledger.file
    assert ledger_path
    try:
        access = Access.read(web.listen, web.password_file, web.tls_certificate, web.tls_key)
    except InputError as error:
        raise InputError(f"{node.config.path}: web: {error}") from None
    source = Source(ledger_path, settings.data / "index.sqlite", is_ours=True)
    site = Site(source, node.local.clock.time_s, *live_home(node))
    return serving_site(site, access, _POLL_S)


def live_home(node: Node) -> LiveHome:
    return LiveHome(lambda: describe(node), lambda: _outputs(node))


def _outputs(node: Node) -> list[PublishedSeries]:
    """The plugins' series to show. Those with no unit are only for other plugins."""
    return [
        PublishedSeries(
            s.producer,
            s.name,
            s.unit,
            s.start_s,
            s.step_s,
            s.values,
            s.lower or None,
            s.upper or None,
            s.note,
        )
        for s in node.plugins.series
        if s.unit
    ]
