"""A synthetic wallbox on loopback, which sends what a test tells it to."""

import json
import queue
import threading
import time
from base64 import b64encode
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from itertools import count
from urllib.parse import quote

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

KEYS = {
    "ChargeProfileMaxStackLevel": "3",
    "ChargingScheduleAllowedChargingRateUnit": "Current",
    "MeterValueSampleInterval": "60",
    "MeterValuesSampledData": "Energy.Active.Import.Register",
}


def iso(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="milliseconds")


def meter_values(time_s, *values, **more):
    entry = {"timestamp": iso(time_s), "sampledValue": list(values)}
    return {"connectorId": 1, "meterValue": [entry], **more}


def power(value, **more):
    return {"measurand": "Power.Active.Import", "value": str(value), **more}


def energy(value, **more):
    return {"measurand": "Energy.Active.Import.Register", "value": str(value), **more}


class Box(ExitStack):
    """`answers` maps an action to its status, or to a function of the request. None is silence."""

    def __init__(self, port, charger_id, password, *, time_s=time.time, keys=KEYS, **options):
        super().__init__()
        self.time_s, self.keys, self.requests = time_s, dict(keys), []
        self.answers = options.pop("answers", {})
        self._numbers, self._results = count(), queue.Queue()
        secret = password.encode() if isinstance(password, str) else password
        login = secret and "Basic " + b64encode(charger_id.encode() + b":" + secret).decode()
        url = f"ws{'s' if 'ssl' in options else ''}://127.0.0.1:{port}/ocpp/{quote(charger_id)}"
        headers = {"Authorization": login} if login else {}
        options = {"subprotocols": ["ocpp1.6"], "additional_headers": headers, **options}
        self.socket = self.enter_context(connect(url, proxy=None, **options))
        self.listener = threading.Thread(target=self._listen, daemon=True)
        self.listener.start()

    def send(self, text):
        """Returns the frame that answers it."""
        self.socket.send(text)
        return self._results.get(timeout=30)

    def call(self, action, request):
        frame = self.send(json.dumps([2, str(next(self._numbers)), action, request]))
        assert frame[0] == 3, frame
        return frame[2]

    def boot(self):
        return self.call("BootNotification", {"chargePointVendor": "a", "chargePointModel": "b"})

    def status(self, status):
        request = {"connectorId": 1, "errorCode": "NoError", "status": status}
        return self.call("StatusNotification", request)

    def sample(self, power_w, energy_wh):
        values = power(power_w), energy(energy_wh)
        return self.call("MeterValues", meter_values(self.time_s(), *values))

    def start(self, card="04AB", energy_wh=1000):
        request = {"connectorId": 1, "idTag": card, "meterStart": energy_wh}
        return self.call("StartTransaction", request | {"timestamp": iso(self.time_s())})

    def asked(self, action):
        return [request for name, request in self.requests if name == action]

    @property
    def profiles(self):
        return [request["csChargingProfiles"] for request in self.asked("SetChargingProfile")]

    @property
    def limits(self):
        return [p["chargingSchedule"]["chargingSchedulePeriod"][0]["limit"] for p in self.profiles]

    def _listen(self):
        with suppress(ConnectionClosed):
            for frame in map(json.loads, self.socket):
                if frame[0] != 2:
                    self._results.put(frame)
                    continue
                _, number, action, request = frame
                answer = self.answers.get(action, "Accepted")
                answer = answer(request) if callable(answer) else answer
                self.requests.append((action, request))
                if answer == "error":
                    self.socket.send(json.dumps([4, number, "NotSupported", "", {}]))
                elif action == "GetConfiguration":
                    keys = [{"key": k, "readonly": False, "value": v} for k, v in self.keys.items()]
                    self.socket.send(json.dumps([3, number, {"configurationKey": keys}]))
                elif answer:
                    if (action, answer) == ("ChangeConfiguration", "Accepted"):
                        self.keys[request["key"]] = request["value"]
                    self.socket.send(json.dumps([3, number, {"status": answer}]))
