"""The import paths of earlier releases, and the import hook that keeps them working.

An old path gives the very module that has taken its place, so classes and patches are shared.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# Paths are within `deltagrid`. A package takes its modules along. `module:name` is one name that
# left its module; it keeps its spelling unless the new place gives another.
_MOVED = {
    "agent.heater:Heater": "model.heater",
    "agent.ports:Clock": "model.local_time",
    "agent.ports:DEADBAND_W": "model.measurement",
    "agent.proposals": "model.proposals",
    "agent.proposals:FINITE": "model.section",
    "agent.supply:SOC_MARGIN": "model.backup",
    "agent.supply:grid_is_good": "model.backup",
    "arrays": "model.arrays",
    "auditing": "books.auditing",
    "backup_site": "plugins.backup_site",
    "backup_site.controller:STATE_SERIES": "model.backup",
    "backup_site.controller:State": "model.backup",
    "clock": "devices.clock",
    "demand_response": "plugins.demand_response",
    "demand_response.physics": "model.thermal_physics",
    "devices.driver:COMMANDED_ROLES": "model.measurement",
    "devices.driver:Measurement": "model.measurement",
    "devices.driver:Role": "model.measurement",
    "devices.mqtt.payloads": "files.payloads",
    "errors": "model.errors",
    "files.assets": "model.backup",
    "files.assets:Battery": "model.battery",
    "files.community:Heater": "model.heater:HeaterSettings",
    "files.community:TimeOfDay": "model.section",
    "files.thermal": "model.thermostat",
    "files.times": "model.times",
    "files.toml:KeyValueError": "model.section",
    "files.toml:RelativePath": "model.section",
    "files.toml:Section": "model.section",
    "files.wording": "model.wording",
    "forecast": "plugins.forecast",
    "forecast.method:Site": "model.sun",
    "forecast.sun": "model.sun",
    "forecast.tracks:HOUR_S": "model.arrays",
    "forecast.tracks:QUARTER_S": "model.arrays",
    "forecast.tracks:resampled": "model.arrays",
    "index": "books.index",
    "local_time": "model.local_time",
    "mqtt.topics": "model.topics",
    "planning": "plugins.planning",
    "plugins.api:History": "model.series",
    "plugins.api:OfferLimit": "model.proposals",
    "plugins.api:Outputs": "model.proposals",
    "plugins.api:Series": "model.series",
    "plugins.api:SetPoint": "model.proposals",
    "reconciliation": "books.reconciliation",
    "report": "web.report",
    "report.rounding": "books.rounding",
    "results": "lab.results",
    "results.alone": "books.alone",
    "statements": "books.statements",
    "status": "model.status",
    "storage": "model.battery",
    "study": "lab.study",
    "terms": "files.terms",
    "terms:battery_from": "model.battery",
    "terms:heater_in": "model.heater",
    "terms:new_home": "service.assembly",
    "vpp": "plugins.vpp",
    "web.node_app": "service.pages",
}
_ROOT = "deltagrid."
_SPLIT = {old.partition(":")[0] for old in _MOVED if ":" in old}


def _new_path(path: str) -> str:
    parent, dot, child = path.rpartition(".")
    return _MOVED.get(path) or (_new_path(parent) + dot + child if dot else path)


def _lend_old_names(module: ModuleType, old_path: str) -> None:
    """Let a module answer for the names and the modules that have left it."""

    def find(name: str) -> Any:
        if place := _MOVED.get(f"{old_path}:{name}"):
            path, _, new_name = place.partition(":")
            return getattr(import_module(_ROOT + path), new_name or name)
        if (path := f"{old_path}.{name}".lstrip(".")) in _MOVED:
            return import_module(_ROOT + path)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    left = [old.partition(":")[2] for old in _MOVED if old.startswith(f"{old_path}:")]
    vars(module).update(__getattr__=find, __all__=[*getattr(module, "__all__", ()), *left])


class _Loader:
    """Loads an old path: as its own file if that is still there, and else as the moved module."""

    def __init__(self, own_spec: ModuleSpec | None = None) -> None:
        self._own_loader = own_spec and own_spec.loader

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def get_data(self, path: str) -> bytes:
        with open(path, "rb") as file:  # noqa: PTH123 - every start would pay for pathlib
            return file.read()

    def exec_module(self, module: ModuleType) -> None:
        name, path = module.__name__, module.__name__.removeprefix(_ROOT)
        if self._own_loader and module.__spec__:
            module.__loader__ = module.__spec__.loader = self._own_loader
            self._own_loader.exec_module(module)
        else:
            sys.modules[name] = import_module(_ROOT + _new_path(path))
        if any(old.startswith((f"{path}:", f"{path}.")) for old in _MOVED):
            _lend_old_names(sys.modules[name], path)


class _Finder:
    """Answers, ahead of Python's own finders, for the paths in the table."""

    @staticmethod
    def find_spec(name: str, search: Sequence[str] | None, target: object = None) -> Any:
        loader: Any
        if (path := name.removeprefix(_ROOT)) == name:
            return None
        if (new_path := _new_path(path)) != path:
            if not (moved := find_spec(_ROOT + new_path)):
                return None
            loader = _Loader()
            old = ModuleSpec(name, loader, origin=moved.origin)
            old.submodule_search_locations = moved.submodule_search_locations
            return old
        if path in _SPLIT and (spec := PathFinder.find_spec(name, search)):
            loader = _Loader(spec)
            spec.loader = loader
            return spec
        return None


def keep_old_paths(package: ModuleType) -> None:
    sys.meta_path.insert(0, _Finder)
    _lend_old_names(package, "")
