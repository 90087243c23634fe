"""A grid meter on Modbus TCP, which counts whether or not anyone reads it."""

import socketserver
import struct
import threading
import time
from contextlib import suppress

PORT = 5020
DEVICE = {
    "id": "meter",
    "role": "grid",
    "rated_kw": 10,
    "resolution_wh": 1,
    "modbus": {
        "address": f"127.0.0.1:{PORT}",
        "power_w": {"address": 0, "type": "int32"},
        "forward_wh": {"address": 2, "type": "uint32", "scale": 0.001},
        "reverse_wh": {"address": 4, "type": "uint32", "scale": 0.001},
    },
}
_READ = struct.Struct(">HHHBBHH")  # transaction, protocol, length, unit, function, address, count


class Meter(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", PORT), _Reads)
        self._lock = threading.RLock()
        self._import_w, self._since_s, self._before_milliwh = 0, time.monotonic(), (0, 0)
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def set_power(self, import_w):
        """Returns the import and the export so far, in mWh."""
        with self._lock:
            self._before_milliwh = self._registers()[1:]
            self._import_w, self._since_s = import_w, time.monotonic()
            return self._before_milliwh

    def words(self, address, count):
        with self._lock:
            return struct.pack(">iII", *self._registers())[2 * address : 2 * (address + count)]

    def _registers(self):
        step = int(self._import_w * (time.monotonic() - self._since_s) / 3.6)
        imported, exported = self._before_milliwh
        return self._import_w, imported + max(step, 0), exported + max(-step, 0)


class _Reads(socketserver.StreamRequestHandler):
    def handle(self):
        with suppress(ConnectionError):
            while len(request := self.rfile.read(_READ.size)) == _READ.size:
                transaction, _, _, unit, function, address, count = _READ.unpack(request)
                words = self.server.words(address, count)
                head = transaction, 0, len(words) + 3, unit, function, len(words)
                self.wfile.write(struct.pack(">HHHBBB", *head) + words)
