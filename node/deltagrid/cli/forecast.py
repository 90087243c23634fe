"""Commands that forecast from a user's own file."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from ..model.errors import InputError
from .console import (
    JsonFlag,
    argument,
    new_app,
    option,
    print_json,
    print_table,
    progress_bar,
    warn,
)
from .output_files import write_all
from .reading import ReadingOption, layout_from

if TYPE_CHECKING:
    from ..plugins.forecast.backtest import Issue, Results
    from ..plugins.forecast.data import Job
    from ..plugins.forecast.method import Floats
    from ..plugins.forecast.scores import Scores

__all__ = ["app"]

app = new_app("Forecast irradiance, PV and load from a CSV file, or test a method on its past.")

_HEADER = ("issued", "time", "forecast", "lower", "upper")
_LEADS_S = {"15 min": 900, "1 h": 3600, "3 h": 10_800, "6 h": 21_600}

_Data = Annotated[Path, argument("DATA.csv", "Read the measurements and any weather from here.")]
_Lat = Annotated[float | None, option("DEGREES", "The site is this far north.")]
_Lon = Annotated[float | None, option("DEGREES", "The site is this far east.")]
_Method = Annotated[str, option("NAME", "Use this method. An unknown name lists the methods.")]
_Confidence = Annotated[float, option("SHARE", "The interval should cover this share of values.")]
_Timezone = Annotated[
    str, option("ZONE", "Use this zone for daily habits, the output, and times with no offset.")
]
_Column = Annotated[str | None, option("HEADING", "This column holds the measurements.")]
_Holidays = Annotated[
    str | None,
    option("PLACE", "Load follows the public holidays of this country or region, as ES or DE-BW."),
]


@app.command("backtest")
def backtest_(
    kind: Annotated[str, argument("KIND", "Test this kind: day-ahead, intra-day, load or pv.")],
    data: _Data,
    test_from: Annotated[str, option("DATE", "Forecast this day and all later ones.")],
    out: Annotated[Path, option("CSV", "Write the forecasts here, and plots beside them.")],
    lat: _Lat = None,
    lon: _Lon = None,
    method: _Method = "default",
    confidence: _Confidence = 0.8,
    timezone: _Timezone = "UTC",
    json: JsonFlag = False,
    holidays: _Holidays = None,
    column: _Column = None,
    reading: ReadingOption = None,
) -> None:
    """Forecast a past period from what was known at each time, and score the result.

    Every kind except load needs --lat and --lon.
    """
    from ..plugins.forecast.data import prepare

    options = kind, data, out, lat, lon, method, confidence, timezone
    job = prepare(*options, layout=layout_from(reading), column=column, holidays=holidays)
    _run_backtest(job, test_from, out, json)


def _next_command(kind: str) -> Callable[..., None]:
    def command(
        data: _Data,
        out: Annotated[Path | None, option("CSV", "Write the forecast to this file.")] = None,
        lat: _Lat = None,
        lon: _Lon = None,
        method: _Method = "default",
        confidence: _Confidence = 0.8,
        timezone: _Timezone = "UTC",
        json: JsonFlag = False,
        holidays: _Holidays = None,
        column: _Column = None,
        reading: ReadingOption = None,
    ) -> None:
        from ..plugins.forecast.data import prepare

        options = kind, data, out, lat, lon, method, confidence, timezone
        job = prepare(*options, layout=layout_from(reading), column=column, holidays=holidays)
        _run_next(job, out, json)

    return command


for _kind, _help in {
    "day-ahead": "Forecast the next day's irradiance from `time,ghi`. It needs --lat and --lon.",
    "intra-day": "Forecast 6 hours of irradiance from `time,ghi`. It needs --lat and --lon.",
    "load": "Forecast the next day's hourly load from `time,load_kw`, or from a meter's file.",
    "pv": "Forecast the next day's hourly PV power from `time,pv_kw`. It needs --lat and --lon.",
}.items():
    app.command(_kind, help=_help)(_next_command(_kind))


def _run_backtest(job: "Job", test_from: str, out: Path, json: bool) -> None:
    import numpy as np

    from ..plugins.forecast.backtest import backtest
    from ..plugins.forecast.calendars import on_holidays
    from ..plugins.forecast.data import issues_from
    from ..plugins.forecast.plots import draw
    from ..plugins.forecast.scores import aligned, daylight, score

    issues = issues_from(job, test_from)
    with progress_bar("Forecasting", len(issues)) as advance:

        def counted() -> Iterator["Issue"]:
            for issue in issues:
                yield issue
                advance()

        results = backtest(job.data, counted(), job.kind.forecaster(job.method), job.confidence)
    if not len(results.time_s):
        raise InputError(f"{job.path}: {next(iter(results.fallbacks), 'no forecast')}")
    persisted = results
    if job.method != "persistence":
        forecaster = job.kind.forecaster("persistence")
        persisted = backtest(job.data, iter(issues), forecaster, job.confidence)
    reference = aligned(results, persisted)
    scored = np.isfinite(results.measured)
    if job.name != "load":
        scored &= daylight(results, job.data.site, job.data.step_s)
    scores = {"all": score(results, reference, scored)}
    if job.name == "intra-day":
        leads_s = results.time_s + job.data.step_s - results.issued_s
        for label, lead_s in _LEADS_S.items():
            scores[label] = score(results, reference, scored & (leads_s == lead_s))
    if job.data.calendar:
        on_holiday = on_holidays(results.time_s, job.data.calendar, job.zone)
        for label, rows in (("holidays", on_holiday), ("other days", ~on_holiday)):
            scores[label] = score(results, reference, scored & rows)
    if job.name != "load":  # near dawn it would divide by almost nothing
        scores = {label: each._replace(mape_percent=None) for label, each in scores.items()}

    notes, title, plots = list(job.notes), f"{job.name}, {job.method}", {}
    if not scored.any():
        when = "" if job.name == "load" else " with the sun above 5 degrees"
        notes.append(f"nothing was measured{when} in the test period, so there are no scores")
    try:
        pictures = draw(results, reference, scored, title, job.unit, job.data.step_s, job.zone)
        plots = {out.with_name(f"{out.stem}-{name}.png"): png for name, png in pictures.items()}
    except ImportError:
        notes.append("plots need matplotlib, from deltagrid's `forecast` extra")
    write_all(plots | {out: _csv(_rows(job, *results[:5]))})
    if json:
        summary = {"kind": job.name, "method": job.method, "unit": job.unit, "issues": len(issues)}
        print_json(
            summary
            | {"confidence": job.confidence, "fallbacks": results.fallbacks, "notes": notes}
            | {"scores": {label: each._asdict() for label, each in scores.items()}}
            | {"out": str(out), "plots": list(map(str, plots))}
        )
        return
    _print_scores(job, scores)
    print(f"Wrote {', '.join(map(str, [out, *plots]))}")
    for note in (*notes, *_fallback_notes(results, len(issues))):
        warn(note)


def _run_next(job: "Job", out: Path | None, json: bool) -> None:
    import numpy as np

    from ..plugins.forecast.method import UnfitError

    data = job.data
    steps = 24  # six hours of quarters, or a day
    if job.name != "intra-day":
        given = [np.flatnonzero(np.isfinite(values)) for values in data.weather.values()]
        ends = [int(each[-1]) + 1 - len(data.measured) for each in given if len(each)]
        steps = min(max([steps, *ends]), 48)
    weather = {
        name: np.r_[values, np.full(len(data.measured) + steps, np.nan)]
        for name, values in data.weather.items()
    }
    known = replace(data, weather=weather).until(len(data.measured), steps)
    try:
        forecast, method, cause = job.kind.forecaster(job.method).forecast(
            known, steps, job.confidence
        )
    except UnfitError as error:
        raise InputError(f"{job.path}: no forecast ({error})") from None
    times_s = known.issued_s + np.arange(steps, dtype=np.float64) * known.step_s
    rows = _rows(job, np.full(steps, float(known.issued_s)), times_s, *forecast)
    notes = list(job.notes)
    if lacking := [n for n, values in known.weather.items() if np.isnan(values[-steps:]).any()]:
        notes.append(f"the hours ahead lack some or all of forecast_{', forecast_'.join(lacking)}")
    if out is not None:
        write_all({out: _csv(rows)})
    if json:
        values = [dict(zip(_HEADER[1:], [r[1], *map(float, r[2:])], strict=True)) for r in rows]
        print_json(
            {"kind": job.name, "method": method, "fallback": cause or None, "unit": job.unit}
            | {"confidence": job.confidence, "issued": rows[0][0], "notes": notes, "values": values}
        )
        return
    print(f"{job.name} in {job.unit} by {method}, with {100 * job.confidence:g}% intervals")
    if out is None:
        print_table([name.title() for name in _HEADER[1:]], [row[1:] for row in rows])
    else:
        print(f"Wrote {steps} steps from {rows[0][1]} to {out}")
    for note in (*notes, *([f"fell back to {method} ({cause})"] if cause else [])):
        warn(note)


def _rows(
    job: "Job", issued_s: "Floats", time_s: "Floats", *values: "Floats"
) -> list[tuple[str, ...]]:
    from ..model.times import local_text

    zone, places = job.zone, 4 if job.unit == "kW" else 1
    text = cache(lambda seconds: local_text(int(seconds), zone))
    times = (map(text, each.tolist()) for each in (issued_s, time_s))
    numbers = ([f"{value:z.{places}f}" for value in each.tolist()] for each in values)
    return list(zip(*times, *numbers, strict=True))


def _csv(rows: list[tuple[str, ...]]) -> bytes:
    return "".join(",".join(row) + "\n" for row in (_HEADER, *rows)).encode()


def _fallback_notes(results: "Results", issues: int) -> Iterator[str]:
    for cause, count in results.fallbacks.items():
        yield f"{count} of {issues} forecasts fell back to {cause}"


def _print_scores(job: "Job", scores: dict[str, "Scores"]) -> None:
    hours = "" if job.name == "load" else ", in daylight"
    print(f"{job.name} by {job.method}{hours}; skill is over persistence")
    error = "{:.3f}" if job.unit == "kW" else "{:.1f}"
    columns = {
        "values": ("Values", "{}"),
        "rmse": (f"RMSE {job.unit}", error),
        "nrmse_percent": ("nRMSE", "{:.1f}%"),
        "mae": (f"MAE {job.unit}", error),
        **({"mape_percent": ("MAPE", "{:.2f}%")} if job.name == "load" else {}),
        "skill_percent": ("Skill", "{:z.1f}%"),
        "coverage_percent": (f"In {100 * job.confidence:g}% interval", "{:.1f}%"),
    }
    rows = []
    for label, each in scores.items():
        cells = ((getattr(each, name), form) for name, (_, form) in columns.items())
        rows.append([label, *("-" if cell is None else form.format(cell) for cell, form in cells)])
    print_table(
        ["Days" if job.data.calendar else "Lead", *(heading for heading, _ in columns.values())],
        rows,
    )
