"""Made-up report data."""

import math
import random
from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from deltagrid.web.report import MemberBill, ReportData, RoundMark

HOSTILE = ["</script><b>", "<img src=x onerror=alert(1)>", "'\"&amp;<!--<script>", "{{ 7 * 7 }}"]


def bill(member, cost=1.0, cost_alone=1.5, **energy_kwh):
    return replace(MemberBill(member, cost, cost_alone, 2, 2, 5, 1, 0, 0, 0), **energy_kwh)


def sample(members=18, day="2026-06-21", days=1, timezone="Europe/Madrid", **changes):
    """Sunny days in one-minute slots; `members` is a count or a list of names."""
    if isinstance(members, int):
        members = [f"home{number + 1:02}" for number in range(members)]
    start = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(timezone))
    start_s, end_s = int(start.timestamp()), int((start + timedelta(days=days)).timestamp())
    slots = range((end_s - start_s) // 60)
    draw = random.Random(1)
    sun = [max(math.sin((slot % 1440 - 420) * math.pi / 840), 0) for slot in slots]
    costs = [draw.uniform(-1, 2.5) * days for _ in members]
    rounds = [
        RoundMark(start_s + 60 * slot, draw.choice(members), "delta" if sun[slot] else "heartbeat")
        for slot in slots
        if slot % 60 == 0 or draw.random() < sun[slot] / 2
    ]
    data = ReportData(
        name="Orchard Lane",
        synthetic=True,
        timezone=timezone,
        currency="EUR",
        trigger="delta",
        delta_wh=5,
        start_s=start_s,
        slot_seconds=60,
        pv_kw=[share * len(members) for share in sun],
        demand_kw=[draw.uniform(0.3, 0.35) * len(members) for _ in slots],
        flex_kw=[max(share - 0.6, 0) * len(members) for share in sun],
        traded_kw=[share * len(members) / 4 for share in sun],
        buy_per_kwh=[0.2 for _ in slots],
        sell_per_kwh=[0.05 for _ in slots],
        local_per_kwh=[0.155 - 0.06 * share for share in sun],
        rounds=[*rounds, RoundMark(end_s, members[0], "closing")],
        bills=[
            bill(name, cost, cost + draw.uniform(0, 0.5) * days, local_sold_kwh=draw.uniform(0, 9))
            for name, cost in zip(members, costs, strict=True)
        ],
        head="0123456789abcdef" * 4,
        blocks=len(rounds) + 2,
    )
    return replace(data, **changes)


def troubled():
    """A 25-hour day with negative prices, a battery, unsettled hours and irregular energy."""
    data = sample(3, day="2026-10-25")

    def prices(values):
        return [None if slot >= 1260 else value - 0.12 for slot, value in enumerate(values)]

    return replace(
        data,
        flex_kw=[kw - 0.3 for kw in data.flex_kw],
        buy_per_kwh=prices(data.buy_per_kwh),
        sell_per_kwh=prices(data.sell_per_kwh),
        local_per_kwh=prices(data.local_per_kwh),
        rounds=[*data.rounds, RoundMark(data.start_s + 9000, "home02", "backlog")],
        bills=[
            bill("home01", -3.204, -2.5, late_kwh=1.25),
            bill("home02", 0.75, 0.5, estimated_kwh=0.001),
            bill("home03", 0.333, 0.333, waiting_kwh=4.5),
        ],
    )
