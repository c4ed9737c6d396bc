"""Talking to devices over Modbus/TCP."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple

from flexbid import clock
from flexbid.errors import OutputError, cause_of
from flexbid.outputs import reach
from flexbid.outputs.devices.registers import Register
from flexbid.outputs.devices.settings import Device
from flexbid.outputs.threads import side_by_side

if TYPE_CHECKING:
    from pymodbus.client import ModbusTcpClient

# Its own log would repeat each failure, with a dump of frames, wherever nothing handles it.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())


class Request(NamedTuple):
    register: Register
    words: list[int] | None = None
    """What to write. Without them, the register is read."""


class Answer(NamedTuple):
    time: datetime
    words: list[int] | None
    failure: str | None = None


@dataclass
class Call:
    """Requests to one device, in order. A write that fails ends it, and a refused read does not."""

    device: Device
    requests: Sequence[Request]
    until: datetime
    """Nothing is asked from then on."""
    answers: list[Answer] = field(default_factory=list)
    failure: str = "it hung. Check host and the network."
    """Why the other requests have no answer."""
    is_over: bool = False


class _SilenceError(OutputError):
    """Another connection may fare better."""


def missing_extra() -> str | None:
    return None if find_spec("pymodbus") else '[[devices]] need the extra: pip install ".[modbus]".'


def call_all(calls: Sequence[Call], *, online: bool) -> list[list[Answer]]:
    """An answer to each request. Units behind one gateway take turns, as many allow one client."""
    queues: dict[str, list[Call]] = {}
    for call in calls:
        queues.setdefault(f"modbus {call.device.host}:{call.device.port}", []).append(call)
    jobs: dict[str, tuple[Callable[[], None], float]] = {
        name: (partial(_work_through, queue, online), 1 + sum(map(_longest_s, queue)))
        for name, queue in queues.items()
    }
    side_by_side(jobs)
    found = []
    for call in calls:
        call.is_over = True  # A thread that wakes up later must not write.
        unanswered = [Answer(clock.now(), None, call.failure)] * len(call.requests)
        found.append([*call.answers, *unanswered][: len(call.requests)])
    return found


def _longest_s(call: Call) -> float:
    return call.device.timeout_seconds * (len(call.requests) + 2 * (call.device.retries + 1))


def _work_through(queue: Sequence[Call], online: bool) -> None:
    for call in queue:
        for _ in range(call.device.retries + 1):
            try:
                reach.check_host(call.device.host, online=online)
                with _connected(call.device) as client:
                    for request in call.requests[len(call.answers) :]:
                        call.answers.append(_ask(client, call, request))
            except Exception as error:
                call.failure = cause_of(error)
                if isinstance(error, _SilenceError):
                    continue
            break


@contextmanager
def _connected(device: Device) -> Iterator["ModbusTcpClient"]:
    if missing := missing_extra():
        raise OutputError(missing)
    from pymodbus.client import ModbusTcpClient
    from pymodbus.exceptions import ModbusException

    place = f"{device.host}:{device.port}"
    client = ModbusTcpClient(
        device.host, port=device.port, timeout=device.timeout_seconds, retries=0
    )
    try:
        if not client.connect():  # type: ignore[no-untyped-call]
            raise _SilenceError(f"{place} takes no connection. Check the device, host and port.")
        yield client
    except (ModbusException, OSError):
        raise _SilenceError(f"{place} does not answer. Check the device and unit_id.") from None
    finally:
        client.close()  # type: ignore[no-untyped-call]


def _ask(client: "ModbusTcpClient", call: Call, request: Request) -> Answer:
    (register, words), unit_id = request, call.device.unit_id
    if call.is_over or clock.now() >= call.until:
        raise OutputError("its time had passed. Check that dispatch starts and ends on time.")
    address, count = register.address, len(register.addresses)
    if words is None:
        is_input = register.table == "input"
        read = client.read_input_registers if is_input else client.read_holding_registers
        reply = read(address, count=count, device_id=unit_id)
    elif count == 1 and call.device.write_function == 6:
        reply = client.write_register(address, words[0], device_id=unit_id)
    else:
        reply = client.write_registers(address, words, device_id=unit_id)
    if not reply.isError() and (words or len(reply.registers) == count):
        return Answer(clock.now(), words or list(reply.registers))
    how = f"Modbus exception {reply.exception_code}" if reply.isError() else "a wrong length"
    refusal = f"it answered {how} for address {address}. Check address, type, table and unit_id."
    if words:
        raise OutputError(refusal)
    return Answer(clock.now(), None, refusal)
