"""Write this folder's synthetic meter files again. No value in them is a measurement."""

import gzip
import math
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random
from typing import NamedTuple
from zoneinfo import ZoneInfo

ZONE = ZoneInfo("Europe/Berlin")
LATITUDE, LONGITUDE = math.radians(48), 11
START = datetime(2025, 1, 1, tzinfo=ZONE).astimezone(UTC)
HOURS = 365 * 24
DAY_SHAPE = (5, 4, 4, 4, 4, 5, 8, 12, 11, 9, 9, 11, 13, 11, 9, 9, 11, 15, 19, 20, 17, 13, 9, 6)


class Hour(NamedTuple):
    start: datetime
    end: datetime
    import_wh: int
    export_wh: int


def sun_kw_per_kw() -> Iterator[float]:
    random, clear = Random("sky"), 1.0
    for number in range(HOURS):
        middle = START + timedelta(hours=number + 0.5)
        season = -math.cos(2 * math.pi * (middle.timetuple().tm_yday + 10) / 365)
        if number % 24 == 0:
            clear = min(0.15 + (0.85 + 0.35 * season) * random.random(), 1)
        tilt = math.radians(23.4) * season
        turn = math.radians(15 * (middle.hour + 0.5 - 12) + LONGITUDE)
        height = math.sin(LATITUDE) * math.sin(tilt)
        height += math.cos(LATITUDE) * math.cos(tilt) * math.cos(turn)
        yield 0.8 * clear * max(height, 0) ** 0.9


def home(name: str, use_kwh: float, pv_kw: float) -> list[Hour]:
    random, hours = Random(name), []
    for number, sun in enumerate(sun_kw_per_kw()):
        start, end = ((START + timedelta(hours=number + n)).astimezone(ZONE) for n in (0, 1))
        winter = 1 + 0.2 * math.cos(2 * math.pi * number / HOURS)
        share = DAY_SHAPE[start.hour] / sum(DAY_SHAPE) / 365
        net_kwh = use_kwh * share * winter * (0.5 + random.random()) - pv_kw * sun
        net_wh = 10 * round(100 * net_kwh)
        hours.append(Hour(start, end, max(net_wh, 0), max(-net_wh, 0)))
    return hours


def comma(wh: int) -> str:
    return f"{wh / 1000:.2f}".replace(".", ",")


def counters(hours: list[Hour]) -> Iterator[str]:
    yield "timestamp,import_total_kwh,export_total_kwh"
    imported, exported = 8_000_000, 3_000_000
    for hour in (Hour(START, hours[0].start, 0, 0), *hours):
        imported, exported = imported + hour.import_wh, exported + hour.export_wh
        yield f"{hour.end.isoformat()},{imported / 1000:.2f},{exported / 1000:.2f}"


def one_direction(hours: list[Hour], heading: str, field: str) -> Iterator[str]:
    yield f"Messzeitpunkt;{heading} (kWh)"
    yield from (f"{hour.end:%d.%m.%Y %H:%M};{comma(getattr(hour, field))}" for hour in hours)


def signed(hours: list[Hour]) -> Iterator[str]:
    yield from ("Synthetic readings", "Unit: kWh", "", "Date,Start Time,Consumption")
    for hour in hours:
        yield f"{hour.start:%m/%d/%Y,%H:%M},{(hour.import_wh - hour.export_wh) / 1000:.2f}"


def registers(hours: list[Hour]) -> Iterator[str]:
    yield "Start;Register;Volume;Unit"
    for hour in hours:
        yield f"{hour.start:%d-%m-%Y %H:%M};Offtake;{comma(hour.import_wh)};kWh"
        yield f"{hour.start:%d-%m-%Y %H:%M};Injection;{comma(hour.export_wh)};kWh"


def write(name: str, lines: Iterable[str]) -> None:
    path = Path(__file__).parent / f"{name}.csv.gz"
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(gzip.compress("".join(f"{line}\n" for line in lines).encode(), mtime=0))


def main() -> None:
    write("house-1", counters(home("house-1", 4200, 6)))
    second = home("house-2", 3100, 4)
    write("house-2/verbrauch", one_direction(second, "Verbrauch", "import_wh"))
    write("house-2/einspeisung", one_direction(second, "Einspeisung", "export_wh"))
    write("house-3", signed(home("house-3", 3600, 5)))
    write("house-4", signed(home("house-4", 5200, 0)))
    write("house-5", registers(home("house-5", 2400, 0)))
    sixth = home("house-6", 6800, 0)
    write("house-6", registers(sixth[:3000] + sixth[3005:]))


if __name__ == "__main__":
    main()
