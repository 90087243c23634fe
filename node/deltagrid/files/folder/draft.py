"""A survey as the text of a `community.toml`, with its assumptions as comments."""

import os
import tomllib
from collections.abc import Iterator
from pathlib import Path
from textwrap import wrap

import tomli_w

from ...model.times import local_text
from ..community import Community
from ..prices import load_prices
from ..resample import slots_covering
from ..toml import check_table
from .homes import Home, as_name
from .survey import Survey

__all__ = ["community_text"]


def community_text(survey: Survey, path: Path) -> str:
    """The file that is to be written at `path`. Raises InputError if it would not load."""
    draft = _Draft(survey, path.parent)
    text = "".join(f"{line}\n" for line in draft.lines())
    community = check_table(path, (), tomllib.loads(text), Community)
    if path.parent.is_dir():  # or its relative paths lead nowhere yet
        tariff = survey.tariff
        load_prices(community, slots_covering(tariff.start_s, tariff.end_s, survey.slot_seconds))
    return text


def _comment(text: str) -> Iterator[str]:
    printable = "".join(each if each.isprintable() else "?" for each in text)
    return (f"# {line}" for line in wrap(printable, 98, break_on_hyphens=False))


class _Draft:
    def __init__(self, survey: Survey, folder: Path) -> None:
        self._survey, self._folder = survey, folder.resolve()

    def lines(self) -> Iterator[str]:
        survey = self._survey
        yield from _comment("Written by `deltagrid init`. Check each line under an ASSUMED.")
        yield from self._key("name", as_name(survey.folder.resolve().name))
        yield from self._key("timezone", survey.zone.key)
        yield from self._key("currency", survey.currency)
        yield "\n[market]"
        yield from self._key("slot_seconds", survey.slot_seconds)
        yield from self._key("max_power_kw", survey.max_power_kw)
        yield "\n[tariff]"
        for key, value in survey.tariff.keys.items():
            yield from self._key(key, value)
        yield "\n[simulation]"
        yield from self._simulation()
        for home in survey.homes:
            yield ""
            if home.left_out:
                yield from _comment(f"LEFT OUT, since {home.left_out}:")
                yield from (f"# {each}" for line in self._member(home) for each in line.split("\n"))
            else:
                yield from self._member(home)
        if survey.left:
            yield "\n# These files are not used:"
        for path, reason in sorted(survey.left.items()):
            yield from _comment(f"- {path.relative_to(survey.folder)}: {reason}")

    def _simulation(self) -> Iterator[str]:
        survey, tariff = self._survey, self._survey.tariff
        assumed = ["timezone"] * ("timezone" in survey.assumed) + ["prices"] * bool(tariff.assumed)
        if assumed:
            yield "# The results warn of these guesses. Take out each that you have checked."
            yield from self._key("assumed", assumed)
        yield from self._key("synthetic", survey.synthetic or None)
        if tariff.start_s > max(home.data.start_s for home in survey.members):
            yield from self._key("from", local_text(tariff.start_s, survey.zone))
        if tariff.end_s < min(home.data.end_s for home in survey.members):
            yield from self._key("until", local_text(tariff.end_s, survey.zone))
        for key, value in survey.layout.model_dump(exclude_defaults=True).items():
            yield from self._key(key, value)
        if survey.sun:
            yield from self._key("pvgis", survey.sun.path)
        else:
            yield '# To study PV, download "Hourly data" with "PV power" from PVGIS, and name it:'
            yield '# pvgis = "pvgis.csv"'

    def _member(self, home: Home) -> Iterator[str]:
        survey, data = self._survey, home.data
        yield "[[member]]"
        yield from self._key("id", home.id)
        yield from _comment(
            f"{data.import_kwh:,.1f} kWh imported and {data.export_kwh:,.1f} kWh exported, from "
            f"{local_text(data.start_s, survey.zone)} until {local_text(data.end_s, survey.zone)}."
        )
        for warning in home.warnings:
            yield from _comment(f"Note: {warning.removeprefix(f'{survey.folder}/')}.")
        yield from self._key("profile.meter", home.paths)
        if data.gaps and survey.layout.gaps == "refuse":
            hours = sum(end - start for start, end in data.gaps) / 3600
            yield f'# The files lack {hours:,.4g} h. With "skip", gaps count as no energy.'
            yield from self._key("profile.gaps", "fill")
        if sun := survey.own_suns.get(home.id):
            yield from self._key("profile.pvgis", sun.path)
        if rating_kw := survey.rating_kw(home):
            yield from self._key("pv_kw", rating_kw, f"{home.id}.pv_kw")
        elif data.export_kwh:
            yield "# Export is not the roof's yield. To estimate that, `study` needs the rating:"
            yield "# pv_kw = 4.0"

    def _key(self, key: str, value: object, assumption: str | None = None) -> Iterator[str]:
        if value is None:
            return
        if sentence := self._survey.assumed.get(assumption or key):
            yield from _comment(f"ASSUMED: {sentence}.")
        if isinstance(value, list):
            yield f"{key} = [{', '.join(map(self._value, value))}]"
        else:
            yield f"{key} = {self._value(value)}"

    def _value(self, value: object) -> str:
        if isinstance(value, Path):
            value = Path(
                os.path.relpath(value.parent.resolve(), self._folder), value.name
            ).as_posix()
        return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")
