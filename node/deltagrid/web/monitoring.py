"""`/healthz` and `/metrics`."""

from collections.abc import Callable, Iterator

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.registry import Collector

from ..model.problems import KINDS
from ..model.status import HomeStatus

__all__ = ["monitoring_routes"]

# A metric's name, the field that it shows, and its help.
_GAUGES = (
    ("pv_watts", "pv_w", "PV power"),
    ("demand_watts", "demand_w", "Inflexible demand"),
    ("flex_watts", "flex_w", "Power of the heater, car and battery"),
    ("export_watts", "net_w", "Power at the grid meter; negative when importing"),
    ("order_watts", "order_w", "The market's order in force"),
    ("heater_fill_ratio", "heater_fill", "How full the heater is"),
    ("ledger_reachable", "ledger_reachable", "1 while the ledger answers"),
    ("unrecorded_slots", "unrecorded_slots", "Metered slots that the ledger does not hold yet"),
    ("buy_price_per_kwh", "buy_per_kwh", "What the grid charges"),
    ("sell_price_per_kwh", "sell_per_kwh", "What the grid pays"),
    ("local_price_per_kwh", "local_per_kwh", "The price between neighbours when last settled"),
    ("cost", "cost", "The bill since joining, in the community's currency"),
)
_COUNTERS = (
    ("imported_watthours", "imported_wh", "Energy in through the grid meter"),
    ("exported_watthours", "exported_wh", "Energy out through the grid meter"),
    ("pv_watthours", "pv_wh", "PV energy"),
    ("rounds", "rounds", "Rounds on the ledger"),
)


class _StatusCollector(Collector):
    def __init__(self, status: Callable[[], HomeStatus]) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        for family, metrics in ((GaugeMetricFamily, _GAUGES), (CounterMetricFamily, _COUNTERS)):
            for name, field, description in metrics:
                if (value := getattr(status, field)) is not None:
                    yield family(f"deltagrid_{name}", description, value=value)
        yield GaugeMetricFamily("deltagrid_problems", "As /healthz lists", len(status.problems))
        by_kind = GaugeMetricFamily("deltagrid_problem", "Problems of one kind", labels=["kind"])
        kinds = [problem.kind for problem in status.problems_with_kinds()]
        for kind in dict.fromkeys([*KINDS, *kinds]):  # zeros too, so that an alert can end
            by_kind.add_metric([kind], kinds.count(kind))
        yield by_kind
        online = GaugeMetricFamily(
            "deltagrid_device_online", "1 while the device answers", labels=["device", "role"]
        )
        for device in status.devices:
            online.add_metric([device.id, device.role], device.online)
        yield online
        expiry = GaugeMetricFamily(
            "deltagrid_certificate_expiry_timestamp_seconds",
            "When a certificate that the home depends on expires",
            labels=["certificate"],
        )
        for name, expires_s in status.certificates_expire_s:
            expiry.add_metric([name], expires_s)
        yield expiry


def monitoring_routes(status: Callable[[], HomeStatus]) -> APIRouter:
    router, registry = APIRouter(tags=["monitoring"]), CollectorRegistry()
    registry.register(_StatusCollector(status))
    ProcessCollector(registry=registry)

    @router.get("/healthz", responses={503: {"description": "The node has a problem"}})
    def health(request: Request) -> JSONResponse:
        """Whether the node is healthy, and how it reads and commands each device."""
        now = status()
        code = 503 if now.problems else 200
        problems = now.problems_with_kinds()
        answer: dict[str, object] = {"healthy": not problems}
        if problems and all(problem.is_notice for problem in problems):
            answer["only_notices"] = True
        if request.scope.get("anonymous"):
            return JSONResponse(answer, code)
        devices = [
            {"id": d.id, "online": d.online, "reads_by": d.reads_by, "commands_by": d.commands_by}
            for d in now.devices
        ]
        kinds = [problem.kind for problem in problems]
        answer |= {"problems": now.problems, "problem_kinds": kinds, "devices": devices}
        return JSONResponse(answer, code)

    @router.get("/metrics")
    def metrics() -> Response:
        """The node's metrics, for Prometheus."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    return router
