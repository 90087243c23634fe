"""Commands that run a whole community on this machine."""

import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..model.errors import InputError
from .console import (
    INTERRUPTED,
    CommunityArgument,
    JsonFlag,
    fail,
    on_stop_request,
    option,
    print_json,
    progress_bar,
    warn,
)
from .network import LedgerKind

if TYPE_CHECKING:
    from ..files.scenario import Scenario
    from ..lab.plugins import LabPlugins
    from ..lab.testbed import Testbed
    from ..web.access import Access

__all__ = ["demo", "simulate", "testbed"]


class _Trigger(StrEnum):
    DELTA = "delta"
    PAPER = "paper"
    PERIODIC = "periodic"


_Out = Annotated[Path, option("DIR", "Write results here. An earlier run moves to DIR/previous.")]
_TriggerOption = Annotated[
    _Trigger | None, typer.Option(help="Start rounds by this rule. [default: the file's, or delta]")
]
_DeltaWh = Annotated[
    float | None, option("WH", "Start a round when a slot's balance changes by this much.")
]
_Offline = Annotated[
    list[str] | None, option("MEMBER@HH:MM-HH:MM", "Disconnect a member. It goes on metering.")
]
_Outages = Annotated[list[str] | None, option("MEMBER@HH:MM-HH:MM", "Cut a member's mains supply.")]
_SetPoints = Annotated[
    list[str] | None, option("KW@HH:MM-HH:MM", "Ask the vpp plugin for this export.")
]
_Plugins = Annotated[list[str] | None, option("NAME", "Run this plugin in every home.")]


def demo(out: _Out = Path("deltagrid-demo"), json: JsonFlag = False) -> None:
    """Run a built-in day of synthetic homes on the testbed, start to finish."""
    from tempfile import TemporaryDirectory

    from ..lab.synthetic import write_synthetic_community

    with TemporaryDirectory() as inputs:
        testbed(write_synthetic_community(Path(inputs)), out, json=json)


def simulate(
    community: CommunityArgument,
    out: _Out,
    trigger: _TriggerOption = None,
    delta_wh: _DeltaWh = None,
    offline: _Offline = None,
    plugin: _Plugins = None,
    json: JsonFlag = False,
    outage: _Outages = None,
    set_point: _SetPoints = None,
) -> None:
    """Replay profiles through real agents and the real contract.

    You may repeat --offline, --outage, --plugin and --set-point. A time such as 10:00 is on the
    first day. For other days, write MEMBER@2026-06-14T10:00-2026-06-17T16:00. During an outage,
    only a backup site keeps its power.
    """
    from ..lab.outages import parse_outage
    from ..lab.results.files import write_results
    from ..lab.results.folder import LEDGER, OUTBOX, output_folder
    from ..lab.simulation import simulate_audited

    with progress_bar("Reading the files", None, hidden=json):
        scenario = _load(community, trigger, delta_wh, outage)
    outages = [parse_outage(text, scenario) for text in offline or ()]
    with _plugins(scenario, community, plugin, set_point) as plugins, output_folder(out):
        with progress_bar("Trading", len(scenario.slots), hidden=json) as count_slot:
            wirings, history = simulate_audited(
                scenario, out / LEDGER, outages, count_slot, plugins
            )
        if plugins:
            plugins.keep_outboxes(out / OUTBOX)
        with progress_bar("Writing the results", None, hidden=json):
            summary = write_results(
                out, scenario.slots, {}, plugins, wirings, scenario=scenario, history=history
            )
    _show(summary, out, json)


def testbed(
    community: CommunityArgument,
    out: _Out,
    ledger: Annotated[
        LedgerKind, typer.Option(help="Use this ledger. With fabric, every home runs a real peer.")
    ] = LedgerKind.EMBEDDED,
    trigger: _TriggerOption = None,
    delta_wh: _DeltaWh = None,
    start: Annotated[
        str | None, option("HH:MM", "Start here, with empty heaters.", "--from")
    ] = None,
    until: Annotated[str | None, option("HH:MM", "End at this time of the profiles.")] = None,
    members: Annotated[int | None, option("N", "Run only the first N members.")] = None,
    speed: Annotated[
        float | None, option("N", "Run at most N times real time. [default: no limit]", min=0.001)
    ] = None,
    plugin: _Plugins = None,
    serve: Annotated[
        str | None, option("HOST:PORT", "Serve the pages on this loopback address.")
    ] = None,
    json: JsonFlag = False,
    outage: _Outages = None,
    set_point: _SetPoints = None,
) -> None:
    """Run whole nodes and simulated IEDs over real MMS and GOOSE. Ctrl-C ends it early.

    You may repeat --outage, --plugin and --set-point.
    """
    from ..lab.options import narrowed
    from ..lab.results.files import write_results
    from ..lab.results.folder import LEDGER, OUTBOX, output_folder
    from ..lab.testbed import open_testbed

    scenario = narrowed(_load(community, trigger, delta_wh, outage), start, until, members)
    access = _loopback_access(serve) if serve else None
    if fabric := ledger is LedgerKind.FABRIC:
        from deltagrid_network.fabric.programs import PROGRAMS, find_program

        for program in PROGRAMS:
            find_program(program)  # before an earlier run is moved aside
    with _plugins(scenario, community, plugin, set_point) as plugins, output_folder(out):
        with (
            open_testbed(
                scenario, community, out / LEDGER, fabric=fabric, speed=speed, plugins=plugins
            ) as bed,
            _serving(bed, access) if access else nullcontext(),
            progress_bar("Trading", len(scenario.slots), hidden=json) as count_slot,
            on_stop_request(bed.stop),
        ):
            bed.run(count_slot)
            details = {"orders_by": sorted(bed.order_paths)}
            if plugins:
                plugins.keep_outboxes(out / OUTBOX)
        summary = write_results(
            out, bed.scenario.slots, details, plugins, bed.wirings, scenario=bed.scenario
        )
    _show(summary, out, json)
    if bed.scenario.end_slot < scenario.end_slot:
        fail(f"stopped early, after {summary['slots']} of {len(scenario.slots)} slots", INTERRUPTED)


@contextmanager
def _plugins(
    scenario: "Scenario", community: Path, names: list[str] | None, set_points: list[str] | None
) -> Iterator["LabPlugins | None"]:
    tables = scenario.community.plugin
    if set_points and "vpp" not in (*tables, *(names or ())):
        raise InputError("--set-point needs the plant: add --plugin vpp")
    if not (tables or names):
        yield None
        return
    from ..lab.plugins import LabPlugins
    from ..lab.set_points import parse_set_point
    from ..plugins.registry import choose

    tables = tables | {name: {} for name in names or () if name not in tables}
    with LabPlugins(choose(tables, community)) as plugins:
        plugins.calls = [parse_set_point(text, scenario) for text in set_points or ()]
        plugins.check(scenario)
        yield plugins


def _loopback_access(listen: str) -> "Access":
    from ..web.access import Access, is_loopback, parse_listen

    address = parse_listen("--serve", listen)
    if not is_loopback(address.host):
        raise InputError(
            f"--serve: {address} is not a loopback address; `deltagrid serve` has a login"
        )
    return Access(address)


@contextmanager
def _serving(bed: "Testbed", access: "Access") -> Iterator[None]:
    from tempfile import TemporaryDirectory

    from ..service.pages import live_home
    from ..web.app import serving_site
    from ..web.site import Site
    from ..web.source import Source

    with TemporaryDirectory(prefix="deltagrid-") as folder:
        homes = {name: live_home(node) for name, node in bed.nodes.items()}
        site = Site(Source(bed.audit_path, Path(folder, "index.sqlite")), bed.time_s, homes=homes)
        with serving_site(site, access, poll_s=0.5):
            warn(f"serving {access.url}")
            yield


def _load(
    community: Path, trigger: str | None, delta_wh: float | None, outages: list[str] | None
) -> "Scenario":
    from dataclasses import replace

    from ..files.scenario import load_scenario
    from ..lab.options import with_market_options
    from ..lab.outages import parse_outage
    from .parallel import map_on_all_cores

    scenario = load_scenario(community, map_homes=map_on_all_cores)
    scenario = with_market_options(scenario, trigger, delta_wh)
    if scenario.ignored_columns:
        warn(f"no member uses these profile columns: {', '.join(scenario.ignored_columns)}")
    for warning in scenario.warnings:
        warn(warning)
    cuts = tuple(parse_outage(text, scenario, "--outage") for text in outages or ())
    return replace(scenario, power_cuts=cuts)


def _show(summary: dict[str, Any], out: Path, json: bool) -> None:
    if json:
        print_json(summary)
        return
    from ..books.statements.forms import savings_text
    from ..lab.results.loads import load_warnings

    cost, unshared, alone = (
        round(summary[key] * 100) for key in ("cost", "cost_unshared", "cost_alone")
    )
    currency = summary["currency"]
    is_unlabelled = summary["synthetic"] and not re.search(r"\(synthetic\b", summary["name"], re.I)
    label = " (synthetic data)" if is_unlabelled else ""
    print(
        f"{summary['name']}{label}: {summary['members']} members, {summary['slots']} slots, "
        f"{summary['rounds']} rounds, {summary['traded_kwh']:.1f} kWh traded locally.\n"
        f"Together they pay {cost / 100:.2f} {currency}; "
        f"alone they would pay {alone / 100:.2f} {currency}.\n"
        + savings_text(unshared - cost, alone - unshared, currency)
    )
    if paths := summary.get("orders_by"):
        print(f"Devices were read over MMS, and took orders by {' and '.join(paths)}.")
    for problem in summary.get("plugin_problems", ()):
        print(f"A {problem}")
    for member, alerts in summary.get("plugin_alerts", {}).items():
        print(*(f"{member}: {alert}" for alert in alerts), sep="\n")
    if unsettled := summary["slots"] - summary["settled_slots"]:
        print(f"The last {unsettled} slots are not billed: they wait for an absent member.")
    for member, count in summary["unreported_slots"].items():
        print(f"{member}'s bill lacks {count} slots that it has not reported.")
    if summary["late_kwh"]:
        print(f"{summary['late_kwh']:.3f} kWh came after the grace period, and got grid prices.")
    if plant := summary.get("plant"):
        print(f"As one plant they earn {plant['revenue']:.2f} {currency} besides.")
        for call in plant["set_points"]:
            print(
                f"From {call['from']} the set-point was {call['set_point_kw']:.3f} kW, "
                f"and the plant exported {call['export_kw']:.3f} kW."
            )
    if summary.get("shed_kwh") or summary.get("unserved_kwh"):
        print(
            f"{summary['shed_kwh']:.2f} kWh of demand were shed, "
            f"and {summary['unserved_kwh']:.2f} kWh found no supply."
        )
    if short := summary["heaters_not_full"]:
        first = short[0]
        print(
            f"A heater ended a day short {len(short)} time(s), first {first['member']}'s on "
            f"{first['date']} by {first['missing_kwh']:.2f} kWh. Set an earlier top_up_from."
        )
    for warning in load_warnings(summary):
        print(warning)
    print(f"\nReport: {out / 'report.html'}")
    print(f"Check:  deltagrid audit verify {shlex.quote(str(out / 'ledger'))}")
