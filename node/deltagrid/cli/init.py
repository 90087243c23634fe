"""The command that makes a community from a folder of meter files."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..model.errors import InputError
from .console import JsonFlag, argument, option, print_json, print_table, progress_bar, warn
from .output_files import write_all
from .questions import printable
from .reading import ReadingOption, layout_from

if TYPE_CHECKING:
    from ..files.folder.survey import Survey

__all__ = ["init"]


def init(
    folder: Annotated[Path, argument("FOLDER", "Read the neighbours' meter files from here.")],
    timezone: Annotated[
        str | None, option("ZONE", "The homes are in this zone, such as Europe/Madrid.")
    ] = None,
    currency: Annotated[str | None, option("NAME", "Prices are in this currency.")] = None,
    buy: Annotated[float | None, option("PRICE", "A kWh from the grid costs this.")] = None,
    sell: Annotated[float | None, option("PRICE", "A kWh sold to the grid earns this.")] = None,
    out: Annotated[
        Path | None, option("TOML", "Write this file. [default: FOLDER/community.toml]")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    reading: ReadingOption = None,
    json: JsonFlag = False,
) -> None:
    """Write a community.toml from a folder of meter files, ready for simulate and study.

    Each file is one home. Files in one subfolder, or with names that differ only in a direction or
    a date, are one home too. Price files and PVGIS files are recognised. What no option or file
    says is assumed, and every assumption is printed.
    """
    from zoneinfo import ZoneInfo

    from ..files.folder.contents import list_files
    from ..files.folder.draft import community_text
    from ..files.folder.survey import Given, survey_folder
    from ..files.layout import check_timezone

    try:
        zone = None if timezone is None else ZoneInfo(check_timezone(timezone))
    except ValueError as error:
        raise InputError(f"--timezone: {error}") from None
    out = out or folder
    out = out / "community.toml" if out == folder or out.is_dir() else out
    try:
        paths = [path for path in list_files(folder) if path.resolve() != out.resolve()]
        if out.exists() and not force:
            raise InputError(f"{out}: exists already; add --force to replace it, or give --out")
        given = Given(layout_from(reading), zone, currency, buy, sell)
        with progress_bar("Reading", len(paths), hidden=json) as advance:
            survey = survey_folder(folder, paths, given, advance)
        write_all({out: community_text(survey, out).encode()})
    except InputError as error:
        raise InputError(printable(error)) from None
    if json:
        print_json(_record(survey, out))
        return
    _show(survey, out)


def _record(survey: "Survey", out: Path) -> dict[str, Any]:
    from ..model.times import local_text

    homes = [
        {"id": home.id, "files": list(map(str, home.paths)), "left_out": home.left_out or None}
        | home.data.summary(survey.zone)
        for home in survey.homes
    ]
    tariff = survey.tariff
    return {
        "file": str(out),
        "timezone": survey.zone.key,
        "currency": survey.currency,
        "from": local_text(tariff.start_s, survey.zone),
        "until": local_text(tariff.end_s, survey.zone),
        "slot_seconds": survey.slot_seconds,
        "homes": homes,
        "tariff": {k: str(v) if isinstance(v, Path) else v for k, v in tariff.keys.items()},
        "pvgis": str(survey.sun.path) if survey.sun else None,
        "unused": {str(path): reason for path, reason in survey.left.items()},
        "assumed": list(survey.assumed.values()),
        "warnings": survey.warnings,
    }


def _show(survey: "Survey", out: Path) -> None:
    from datetime import datetime

    from ..model.wording import counted

    def when(seconds: int) -> str:
        return f"{datetime.fromtimestamp(seconds, survey.zone):%Y-%m-%d %H:%M}".removesuffix(
            " 00:00"
        )

    def name(path: Path) -> str:
        return str(path.relative_to(survey.folder))

    def section(title: str, lines: list[str]) -> None:
        if lines:
            print(f"\n{title}", *(f"  {printable(line)}" for line in lines), sep="\n")

    rows = []
    for home in survey.homes:
        data = home.data
        kwh = {"import": data.import_kwh, "export": data.export_kwh}
        gap_h = sum(end - start for start, end in data.gaps) / 3600
        row = [home.id, when(data.start_s), when(data.end_s), f"{data.step_s / 60:g} min"]
        row += [f"{kwh[way]:,.1f}" if way in data.directions else "-" for way in kwh]
        rows.append([*row, f"{len(data.gaps)}, {gap_h:,.4g} h" if data.gaps else "none"])
    print_table(["Home", "From", "Until", "Step", "Import kWh", "Export kWh", "Gaps"], rows, 3)

    read = [f"{home.id}: {text}" for home in survey.homes for text in home.data.found]
    tariff = survey.tariff
    files = {key: path for key, path in tariff.keys.items() if isinstance(path, Path)}
    read += [f"{key.removesuffix('_file')} prices: {name(path)}" for key, path in files.items()]
    read += [f"{home}'s sun: {name(sun.path)}" for home, sun in survey.own_suns.items()]
    read += [f"the sun, for `study`: {name(survey.sun.path)}"] if survey.sun else []
    section("Read:", read)
    section(
        "Files not used:", [f"{name(path)}: {why}" for path, why in sorted(survey.left.items())]
    )
    assumed = list(survey.assumed.values())
    if survey.layout.gaps == "refuse" and any(home.data.gaps for home in survey.members):
        assumed.append("gaps are like the readings around them (--set gaps=skip)")
    section("Assumed, so check these in the file:", assumed)
    print()
    for warning in survey.warnings:
        warn(printable(warning))
    label = " (synthetic data)" * survey.synthetic
    print(
        f"Wrote {printable(out)}: {counted(len(survey.members), 'home')}{label}, from "
        f"{when(tariff.start_s)} until {when(tariff.end_s)}, in slots of "
        f"{survey.slot_seconds / 60:g} min.\n"
        f"Next:  deltagrid simulate {printable(shlex.quote(str(out)))} --out out"
    )
