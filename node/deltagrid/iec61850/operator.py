"""An outside operator's client for a plant."""

from typing import Any

from .binding import Client, Quality, Tls
from .certificates import Identity
from .neighbours import Peer
from .plant_model import CURVE, DURATION, MEASURED, PLANT, PRICE, RELEASE, SET_POINT
from .site_model import domain

__all__ = ["Operator"]


class Operator:
    """Reads and commands the plant through the steward's aggregator.

    Every call makes a new connection, and raises Iec61850Error if it fails.
    """

    def __init__(self, identity: Identity, steward_id: str, steward: Peer) -> None:
        self._address, self._domain = steward.address, domain(steward_id)
        self._tls = Tls(
            identity.certificate_pem, identity.key_pem, {steward_id: steward.certificate_pem}
        )

    def read(self) -> dict[str, Any]:
        """The plant's powers, set-point and offer curve. A value that is not known is None."""
        with self._client() as client:
            found: dict[str, Any] = client.read_leaves(self._whole(PLANT), "MX")

        def known(name: str, holder: str = "mag") -> Any:
            data = self._whole(f"{PLANT}.{name}")
            return found[f"{data}.{holder}.f"] if found[f"{data}.q"] == Quality.GOOD else None

        count, exports_w, prices = (
            found[self._whole(f"{CURVE}.{leaf}")] for leaf in ("numPts", "xVal", "yVal")
        )
        return {key: known(name) for name, key, _ in MEASURED} | {
            "set_point_w": known("WSpt", "mxVal"),
            "offer_curve": [
                {"export_w": export_w, "price_per_kwh": round(price, 6)}
                for export_w, price in zip(exports_w[:count], prices, strict=False)
            ],
        }

    def send(self, export_w: float, duration_s: int, price_per_kwh: float | None = None) -> None:
        with self._client() as client:
            client.write(self._whole(DURATION), "SP", duration_s)
            client.write(self._whole(PRICE), "SP", -1.0 if price_per_kwh is None else price_per_kwh)
            client.operate(self._whole(SET_POINT), (export_w,))

    def release(self) -> None:
        with self._client() as client:
            client.operate(self._whole(RELEASE), True)

    def _client(self) -> Client:
        return Client(self._address, tls=self._tls, connect_timeout_s=10, request_timeout_s=10)

    def _whole(self, reference: str) -> str:
        return f"{self._domain}/{reference}"
