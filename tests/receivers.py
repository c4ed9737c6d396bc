"""An HTTP receiver and Modbus devices on loopback. Each serves inside a `with` block."""

import json
import socket
import struct
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import StreamRequestHandler, ThreadingTCPServer
from threading import Event, Lock, Thread

from flexbid import clock


class _StandIn:
    def __init__(self, server):
        self._server, self._closing = server, Event()
        server.daemon_threads = True
        self.port = server.server_address[1]

    def __enter__(self):
        Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()


def closed_port():
    """A bound socket that does not listen, so its port refuses connections until it is closed."""
    held = socket.socket()
    held.bind(("127.0.0.1", 0))
    return held


@dataclass(frozen=True)
class Posted:
    headers: Message
    body: bytes
    answer: object

    @property
    def key(self):
        return self.headers["Idempotency-Key"]


class Receiver(_StandIn):
    """Answers with the next of `script`, and after those with `answer`.

    An answer is a status, (status, headers, body), "drop" (the connection), "hang" or "trickle".
    """

    def __init__(self, *script, answer=200):
        self.script, self.answer, self.posts = list(script), answer, []
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                with suppress(ConnectionError):  # The sender may be killed at any moment.
                    receiver._handle(self)

            def log_message(self, *_):
                pass

        super().__init__(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        self.url = f"http://127.0.0.1:{self.port}/in"

    @property
    def messages(self):
        """The JSON messages that it accepted, once for each key."""
        return list({p.key: json.loads(p.body) for p in self.posts if p.answer == 200}.values())

    def _handle(self, request):
        length = int(request.headers["Content-Length"])
        if len(body := request.rfile.read(length)) < length:
            return
        answer = self.script.pop(0) if self.script else self.answer
        self.posts.append(Posted(request.headers, body, answer))
        if answer == "hang":
            self._closing.wait()
        elif answer == "trickle":
            request.wfile.write(b"HTTP/1.1 200 OK\r\nSlow: ")
            while not self._closing.wait(0.02):
                request.wfile.write(b"z")
        elif answer != "drop":
            status, headers, text = answer if isinstance(answer, tuple) else (answer, {}, b"")
            request.send_response(status)
            for name, value in {**headers, "Content-Length": len(text)}.items():
                request.send_header(name, str(value))
            request.end_headers()
            request.wfile.write(text)


class ModbusDevice(_StandIn):
    """Registers behind functions 3, 4, 6 and 16. It shares no code with the product's client.

    Set `fault` to "hang" or "drop" to have it stop answering.
    """

    def __init__(self, holding=(), inputs=(), unit_id=1):
        self.holding, self.inputs, self.unit_id = dict(holding), dict(inputs), unit_id
        self.fault, self.connections, self._lock = None, 0, Lock()
        self.writes = []
        """The function, the address and the words of each."""
        device = self

        class Handler(StreamRequestHandler):
            def handle(self):
                device.connections += 1
                with suppress(ConnectionError):
                    device._converse(self.rfile, self.wfile)

        super().__init__(ThreadingTCPServer(("127.0.0.1", 0), Handler))

    def put(self, address, form, value):
        """As a `struct` format character, with the high word first."""
        packed = struct.pack(f">{form}", value)
        self.holding.update(enumerate(struct.unpack(f">{len(packed) // 2}H", packed), address))

    def get(self, address, form):
        words = [self.holding[address + n] for n in range(struct.calcsize(f">{form}") // 2)]
        return struct.unpack(f">{form}", struct.pack(f">{len(words)}H", *words))[0]

    def advance(self):
        """Called before each request."""

    def written(self, address):
        """Called after each write."""

    def _converse(self, source, sink):
        while len(head := source.read(7)) == 7:
            number, _, length, unit_id = struct.unpack(">HHHB", head)
            request = source.read(length - 1)
            if self.fault == "hang":
                self._closing.wait()
            if self.fault or len(request) < length - 1:
                return
            with self._lock:
                is_own = unit_id == self.unit_id
                reply = self._answer(request) if is_own else bytes([request[0] | 0x80, 11])
            sink.write(struct.pack(">HHHB", number, 0, len(reply) + 1, unit_id) + reply)

    def _answer(self, request):
        self.advance()
        function, address, count = struct.unpack(">BHH", request[:5])
        table = self.inputs if function == 4 else self.holding
        addresses = range(address, address + (1 if function == 6 else count))
        if not set(addresses) <= table.keys():
            return bytes([function | 0x80, 2])
        if function in (3, 4):
            return struct.pack(f">BB{count}H", function, 2 * count, *map(table.get, addresses))
        words = (count,) if function == 6 else struct.unpack(f">{count}H", request[6:])
        table.update(zip(addresses, words, strict=True))
        self.writes.append((function, address, list(words)))
        self.written(address)
        return request[:5]


class ModbusBattery(ModbusDevice):
    """A lossless battery on the product's clock that delivers `share` of its set-point.

    It counts discharging as positive, and stops `timeout` after its heartbeat last changed.
    """

    SETPOINT, HEARTBEAT, POWER, CHARGE, ENERGY_IN, ENERGY_OUT = 0, 2, 10, 12, 14, 16
    COMMANDS = """
setpoint = { address = 0, type = "int32", unit = "W", sign = -1 }
heartbeat = { address = 2, type = "uint16" }
charge = { address = 12, type = "uint16", unit = "%", scale = 0.01 }
"""
    COUNTERS = """
energy_in = { address = 14, type = "uint32", unit = "Wh" }
energy_out = { address = 16, type = "uint32", unit = "Wh" }
"""
    SAMPLE = 'power = { address = 10, type = "float32", unit = "kW", sign = -1 }\n'

    def __init__(self, capacity_mwh, stored_mwh, share=1.0, timeout=timedelta(minutes=65)):
        super().__init__(dict.fromkeys(range(18), 0))
        self.capacity_mwh, self.stored_mwh, self.share = capacity_mwh, stored_mwh, share
        self.in_mwh = self.out_mwh = 7.0
        self._timeout, self._time, self._beat, self._stops_at = timeout, None, 0, None

    def toml(self, asset, meter=COUNTERS):
        """Its entry. The asset needs a `meter` and a `state_of_charge`."""
        place = f'asset = "{asset}"\nhost = "127.0.0.1"\nport = {self.port}'
        return f"\n[[devices]]\n{place}{self.COMMANDS}{meter}"

    def advance(self):
        now, power_mw = clock.now(), -self.share * self.get(self.SETPOINT, "i") / 1e6
        if self._stops_at:
            hours = max((min(now, self._stops_at) - self._time) / timedelta(hours=1), 0)
            wanted_mwh = self.stored_mwh + power_mw * hours
            gain_mwh = min(max(wanted_mwh, 0), self.capacity_mwh) - self.stored_mwh
            self.stored_mwh += gain_mwh
            self.in_mwh += max(gain_mwh, 0)
            self.out_mwh += max(-gain_mwh, 0)
        is_running = self._stops_at and now < self._stops_at
        self._time = now
        self.put(self.POWER, "f", -1000 * power_mw if is_running else 0)
        self.put(self.CHARGE, "H", round(1e4 * self.stored_mwh / self.capacity_mwh))
        self.put(self.ENERGY_IN, "I", round(1e6 * self.in_mwh))
        self.put(self.ENERGY_OUT, "I", round(1e6 * self.out_mwh))

    def written(self, address):
        if address == self.HEARTBEAT and self.holding[address] != self._beat:
            self._beat, self._stops_at = self.holding[address], clock.now() + self._timeout
