"""Writes the reference pages of commands and settings. Run it with `make reference`."""

from pathlib import Path

from deltagrid.files.community import Community
from deltagrid.lab.study.terms import Terms
from deltagrid.plugins.planning.site import Site
from deltagrid.plugins.registry import load
from deltagrid.service.settings import NodeSettings
from docs.generator.commands import commands_page
from docs.generator.markdown import link, lower_first, prose
from docs.generator.settings import Table, settings_page

FOLDER = Path(__file__).with_name("reference")

_COMMANDS_INTRO = """
This page lists every command of `deltagrid`, with its arguments and options. Add `--help` to any
command to see the same text. The [guides](../guides/README.md) show the commands in use.

A word in capitals stands for a value that you give. An argument in square brackets is optional. The
exit code is 0 for success, 1 for a failure or a check that did not pass, and 2 for bad input.
"""
_COMMUNITY_INTRO = """
This file describes a community. [Simulating a community](../guides/simulate.md) shows how to write
one, and [Input files](files.md) describes the tables of profiles and prices that it names.
"""
_NODE_INTRO = """
This file sets up one home's node. [Running a node](../guides/node.md) shows how to write one. There
are also [guides to each kind of device](../guides/README.md#connect-devices).
"""
_PLUGINS_INTRO = """
A `[plugin.NAME]` table switches a [plugin](../guides/plugins.md) on. Put it in
[`node.toml`](node-toml.md) for a real home, or in [`community.toml`](community-toml.md) for every
home of a simulation or testbed. An empty table gives the defaults.
"""
_STUDY_PLAN_INTRO = """
[`study.toml`](#studytoml) holds the costs and rules for [`deltagrid study`](../guides/study.md).
[`site.toml`](#sitetoml) describes one home for [`deltagrid plan`](../guides/planner.md). Both have
tables named `[pv]` and `[battery]`, but with different keys.
"""

# Each built-in plugin, and its guide.
_PLUGINS = {
    "forecast": "forecast-plugin.md",
    "planner": "planner.md",
    "backup-site": "backup-site.md",
    "demand-response": "demand-response.md",
    "vpp": "vpp.md",
    "swarm": "appliances.md",
    "sensor-health": "sensor-health.md",
}


def _plugin_table(name: str) -> Table:
    plugin = load(name)
    summary = lower_first(prose(plugin.__doc__ or "")[0])
    intro = f"This plugin {summary} See [its guide](../guides/{_PLUGINS[name]})."
    return Table(plugin.Settings, f"`[plugin.{name}]`", f"plugin.{name}", intro)


def pages() -> dict[str, str]:
    """The text of each page, by its file's name."""
    plugins = [_plugin_table(name) for name in _PLUGINS]
    plugin_links = ", ".join(link(table.heading) for table in plugins)
    study = Table(Terms, "`study.toml`", suffix=" in `study.toml`")
    site = Table(Site, "`site.toml`", suffix=" in `site.toml`")
    return {
        "commands.md": commands_page(_COMMANDS_INTRO),
        "community-toml.md": settings_page(
            "`community.toml`", _COMMUNITY_INTRO, [Table(Community, "The top level")]
        ),
        "node-toml.md": settings_page(
            "`node.toml`", _NODE_INTRO, [Table(NodeSettings, "The top level")]
        ),
        "plugin-settings.md": settings_page(
            "Plugin settings", f"{_PLUGINS_INTRO}These are built in: {plugin_links}.\n", plugins
        ),
        "study-plan-toml.md": settings_page(
            "`study.toml` and `site.toml`", _STUDY_PLAN_INTRO, [study, site]
        ),
    }


if __name__ == "__main__":
    for file_name, text in pages().items():
        (FOLDER / file_name).write_text(text, encoding="utf-8", newline="\n")
