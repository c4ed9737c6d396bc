"""Read the devices as a period begins, and write them its set-points."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from flexbid import clock
from flexbid.config.amendments import counterparts
from flexbid.config.model import Config
from flexbid.config.terms import Terms
from flexbid.errors import OutputError, cause_of
from flexbid.grid import Grid
from flexbid.outputs.devices.commands import Command, commands
from flexbid.outputs.devices.link import Answer, Call, Request, call_all
from flexbid.outputs.devices.readings import Sample, interpret
from flexbid.outputs.devices.settings import READ, WRITTEN, Device
from schemas.tables import TERMS
from warehouse import device_log
from warehouse.device_log import Row, entry
from warehouse.layout import Layout, month_of
from warehouse.ledger import Ledger, Run, StepKey
from warehouse.message_rows import message_rows
from warehouse.rows import to_terms

_HELD_FROM = 1 / 3  # A set-point written later in its period did not govern most of it.


class Served(NamedTuple):
    runs: tuple[Run, ...] = ()
    """The steps that were committed. A device's fault degrades its step."""
    causes: tuple[str, ...] = ()
    """The faults that no step carries, as the day is not live or nothing could be stored."""


def read_back(config: Config) -> Served:
    """The first good sample of a period's start counts, so reading again changes nothing."""
    now = clock.now()
    period = _period(config, now)
    ended = _period(config, period.start - timedelta(seconds=1))
    before, known = device_log.logged(config, ended), device_log.logged(config, period)
    asked = [
        (device, keys)
        for device in config.devices
        if (keys := [key for key in device.registers(READ) if key not in _samples(device, known)])
    ]
    calls = [
        Call(device, [*map(Request, device.registers(keys).values())], _fresh_until(device, period))
        for device, keys in asked
    ]
    rows = [
        _read_entry(device, key, answer)
        for (device, keys), answers in zip(asked, _call(config, calls), strict=True)
        for key, answer in zip(keys, answers, strict=True)
    ]
    notes, readings = _faults(rows, "was not read"), []
    for device in config.devices:
        first, last = _samples(device, before), _samples(device, [*known, *rows])
        found = interpret(
            device, config.portfolio, first, last, was_held=_was_held(device, before, ended)
        )
        readings += found.readings
        notes += [f"{_name(device.asset)} was not believed: {doubt}" for doubt in found.doubts]
    # The log comes first: after a kill, the readings can be had from it again.
    served = _record(config, "read_devices", period, rows, notes, now)
    try:
        device_log.store_readings(Layout(config.warehouse), ended, readings)
    except Exception as error:
        why = f"The devices' readings were not stored. {cause_of(error)}"
        return served._replace(causes=(*served.causes, why))
    return served


def command(config: Config) -> Served:
    """Without a set-point for this very period there is no heartbeat, so a device falls back."""
    now = clock.now()
    period, day = _period(config, now), config.market.day_of(now)
    ledger = Ledger(Layout(config.warehouse), month_of(day))
    devices = [device for device in config.devices if device.registers(WRITTEN)]
    if not devices or not device_log.is_live(config, ledger, day):
        return Served()
    issued = _issued(config, ledger, period)
    rows: list[Row] = []
    sending: list[tuple[Device, list[Command]]] = []
    for device in devices:
        try:
            if issued is None:
                raise OutputError("dispatch has no set-points for this period. See its run.")
            wanted = commands(device, config.portfolio, issued.get(device.asset, {}), now)
        except OutputError as error:
            keys = device.registers(WRITTEN)
            rows += [entry(device, key, now, "failed", detail=str(error)) for key in keys]
            continue
        if device.dry_run:
            rows += [_write_entry(device, each, Answer(now, each.words)) for each in wanted]
        else:
            sending.append((device, wanted))
    calls = [
        Call(device, [Request(each.register, each.words) for each in wanted], period.end)
        for device, wanted in sending
    ]
    for (device, wanted), answers in zip(sending, _call(config, calls), strict=True):
        rows += [_write_entry(device, *pair) for pair in zip(wanted, answers, strict=True)]
    notes = _faults(rows, "was not commanded") + [
        f"{_name(row['asset'])}: its {row['quantity']} of {row['detail']}"
        for row in rows
        if row["outcome"] != "failed" and row["detail"]
    ]
    return _record(config, "command_devices", period, rows, notes, now)


def _period(config: Config, time: datetime) -> Grid:
    grid = config.market.settlement_grid(config.market.day_of(time))
    return grid.part(grid.index(time), 1)


def _fresh_until(device: Device, period: Grid) -> datetime:
    delay = timedelta(seconds=device.max_delay_seconds)
    return period.start + min(delay, _HELD_FROM * (period.end - period.start))


def _call(config: Config, calls: Sequence[Call]) -> list[list[Answer]]:
    return call_all(calls, online=config.http.online)


def _issued(config: Config, ledger: Ledger, period: Grid) -> dict[str, Row] | None:
    """The period's set-points, under the names that the assets have now."""
    day, name = config.market.day_of(period.start), config.operations.strategy
    run, terms = (
        ledger.current(StepKey(s, day, None, name, "live")) for s in ("dispatch", "terms")
    )
    grid = config.market.settlement_grid(day)
    rows = message_rows(ledger, run, grid.start) if run else []
    if not rows or rows[0]["period_start"] != period.start:
        return None
    by_name = {row["asset"]: row for row in rows}
    if terms is None:
        return by_name
    current = Terms.of(config, grid, config.strategy(name))
    kept = counterparts(current, to_terms(ledger.rows(TERMS, terms)))
    return {new: by_name[old.name] for new, old in kept.items() if old.name in by_name}


def _own(device: Device, rows: Iterable[Row], outcome: str) -> list[Row]:
    """Those that came by the registers as they are configured now."""
    wirings = {key: device_log.wiring(device, key) for key in device.registers((*READ, *WRITTEN))}
    return [
        row
        for row in rows
        if (row["asset"], row["outcome"]) == (device.asset, outcome)
        and row["fingerprint"] == wirings.get(row["quantity"])
    ]


def _samples(device: Device, rows: Iterable[Row]) -> dict[str, Sample]:
    read = reversed(_own(device, rows, "read"))
    return {row["quantity"]: Sample(row["attempted_at"], row["device_value"]) for row in read}


def _was_held(device: Device, rows: Iterable[Row], period: Grid) -> bool:
    latest = period.start + _HELD_FROM * (period.end - period.start)
    in_time = {r["quantity"] for r in _own(device, rows, "written") if r["attempted_at"] <= latest}
    return in_time == device.registers(WRITTEN).keys()


def _read_entry(device: Device, key: str, answer: Answer) -> Row:
    register, (time, words, failure) = device.registers(READ)[key], answer
    if words is None:
        return entry(device, key, time, "failed", detail=failure)
    # A clock or a counter of beats passes through every value.
    if register.says_nothing(words) and (key != "pulse" or register.type.startswith("float")):
        why = f"it marks {key} as not available. Check the device, address and type."
        return entry(device, key, time, "failed", words=_hex(words), detail=why)
    return entry(device, key, time, "read", words=_hex(words), device_value=register.decode(words))


def _write_entry(device: Device, wanted: Command, answer: Answer) -> Row:
    outcome = "failed" if answer.failure else "dry_run" if device.dry_run else "written"
    cells = {"words": _hex(wanted.words), "device_value": wanted.value}
    detail = answer.failure or wanted.note
    return entry(device, wanted.quantity, answer.time, outcome, detail=detail, **cells)


def _hex(words: Iterable[int]) -> str:
    return " ".join(f"{word:04x}" for word in words)


def _name(asset: str) -> str:
    return f"the device of {asset}"


def _faults(rows: Iterable[Row], what: str) -> list[str]:
    failed = (row for row in rows if row["outcome"] == "failed")
    return list(dict.fromkeys(f"{_name(r['asset'])} {what}: {r['detail']}" for r in failed))


def _record(
    config: Config, step: str, period: Grid, rows: list[Row], notes: list[str], started: datetime
) -> Served:
    day, notes = config.market.day_of(period.start), [note.rstrip(".") for note in notes]
    try:
        ledger = Ledger(Layout(config.warehouse), month_of(day))
        device_log.record(config, ledger, step, period, rows, notes, started)
    except Exception as error:
        return Served((), (*notes, f"The devices' answers are not on record. {cause_of(error)}"))
    runs = tuple(run for run in ledger.committed if run.key.step == step)
    return Served(runs, () if device_log.is_live(config, ledger, day) else tuple(notes))
