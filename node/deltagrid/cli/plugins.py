"""The command that lists plugins."""

from typing import Any

from ..model.errors import InputError
from .console import JsonFlag, print_json

__all__ = ["plugins"]


def plugins(json: JsonFlag = False) -> None:
    """List the installed plugins, with their settings."""
    from ..plugins.registry import installed

    listed = [{"name": name, "package": package} | _describe(name) for name, package in installed()]
    if json:
        print_json(listed)
        return
    for entry in listed:
        print(f"{entry['name']} {entry['version']} (from {entry['package']})\n  {entry['summary']}")
        for key, default in entry["settings"].items():
            print(f"    {key}: {default}")


def _describe(name: str) -> dict[str, Any]:
    from ..plugins.registry import load

    try:
        plugin = load(name)
    except InputError as error:
        return {"version": "", "summary": str(error), "settings": {}}
    settings = {
        key: "required"
        if field.is_required()
        else str(field.get_default(call_default_factory=True))
        for key, field in plugin.Settings.model_fields.items()
    }
    summary = (plugin.__doc__ or "").strip().partition("\n")[0]
    return {"version": plugin.version, "summary": summary, "settings": settings}
