"""Finding plugins by their entry points, and checking their settings."""

from collections.abc import Iterator, Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, NamedTuple

from ..files.toml import check_table
from ..model.errors import InputError
from ..model.section import Section
from ..model.wording import suggestion
from .api import Plugin

__all__ = ["Choice", "choose", "installed", "load"]

_GROUP = "deltagrid.plugins"


class Choice(NamedTuple):
    """A plugin that is switched on, with its `[plugin.NAME]` table and the file that holds it."""

    name: str
    table: Mapping[str, Any]
    source: Path

    def settings(self, plugin: type[Plugin]) -> Section:
        return check_table(self.source, ("plugin", self.name), self.table, plugin.Settings)


def installed() -> Iterator[tuple[str, str]]:
    """Yield the name of each installed plugin, and the package that brings it."""
    for point in sorted(entry_points(group=_GROUP), key=lambda point: point.name):
        yield point.name, point.dist.name if point.dist else ""


def load(name: str) -> type[Plugin]:
    points = list(entry_points(group=_GROUP, name=name))
    if not points:
        names = [known for known, _ in installed()]
        advice = suggestion(name, names) or f"; those installed are {', '.join(names) or 'none'}"
        raise InputError(f"no plugin is called {name!r}{advice}")
    if len({point.value for point in points}) > 1:
        raise InputError(f"two packages bring a plugin called {name!r}; uninstall one")
    try:
        plugin: type[Plugin] = points[0].load()
    except Exception as error:
        raise InputError(f"the plugin {name!r} cannot be loaded: {error!r}") from None
    return plugin


def choose(tables: Mapping[str, Mapping[str, Any]], source: Path) -> list[Choice]:
    """List the plugins that a file switches on. The file's order is their priority."""
    return [Choice(name, table, source) for name, table in tables.items()]
