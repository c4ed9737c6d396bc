"""The record of what devices said and were told, and their readings as series."""

import json
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import numpy as np
import pyarrow.compute as pc

from flexbid import clock
from flexbid.config.model import Config
from flexbid.grid import Grid
from flexbid.market.names import DAY_AHEAD
from flexbid.outputs.devices.readings import Reading
from flexbid.outputs.devices.settings import Device
from flexbid.sources.readings import to_frame
from schemas.tables import DEVICE_LOG
from warehouse import journal
from warehouse.fingerprint import checksum
from warehouse.layout import Layout, month_of
from warehouse.ledger import Ledger, Run, StepKey
from warehouse.series import Delivery, SeriesStore

Row = dict[str, Any]

_SOURCE = "devices"


def entry(device: Device, quantity: str, time: datetime, outcome: str, **more: object) -> Row:
    cells = {"asset": device.asset, "quantity": quantity, "attempted_at": time, "outcome": outcome}
    return cells | {"fingerprint": wiring(device, quantity), **more}


def wiring(device: Device, quantity: str) -> str:
    """Two values of a counter can be compared only if both came by the same."""
    register = getattr(device, quantity).model_dump(exclude_defaults=True)
    return checksum(device.host, device.port, device.unit_id, register)


def logged(config: Config, period: Grid) -> list[Row]:
    """What was read as the period began, and written for it."""
    month = month_of(config.market.day_of(period.start))
    rows = journal.entries(Layout(config.warehouse), DEVICE_LOG, month)
    found: list[Row] = rows.filter(pc.field("period_start") == period.start).to_pylist()
    return found


def is_live(config: Config, ledger: Ledger, day: date) -> bool:
    key = StepKey("bid", day, DAY_AHEAD, config.operations.strategy, "live")
    return ledger.current(key) is not None


def record(
    config: Config,
    ledger: Ledger,
    step: str,
    period: Grid,
    rows: Sequence[Row],
    notes: Sequence[str],
    started_at: datetime,
) -> None:
    """Commit the rows, and on a live day a step that is degraded by the notes."""
    day = config.market.day_of(period.start)
    if rows:
        journal.append(ledger, DEVICE_LOG, day, [r | {"period_start": period.start} for r in rows])
    if is_live(config, ledger, day):
        key = StepKey(step, day, None, config.operations.strategy, "live")
        # A fault is a new version in each period, and a sound link only when it has recovered.
        inputs = checksum(list(notes), period.start if notes else None)
        status, why = ("degraded", "; ".join(notes)) if notes else ("ok", None)
        ledger.record(Run(key, status, inputs, started_at, clock.now(), fallbacks=why), {})
    ledger.commit()


def store_readings(layout: Layout, period: Grid, readings: Sequence[Reading]) -> None:
    """Published as the period ends, so that the next one's dispatch may start from them."""
    if not readings:
        return
    shared = {
        "period_start": int(period.start.timestamp()),
        "period_minutes": period.minutes,
        "published_at": int(period.end.timestamp()),
        "revision": 0,
    }
    frame = to_frame([shared | r._asdict() | {"value": np.array([r.value])} for r in readings])
    settings = json.dumps({"link": "modbus"})
    delivery = Delivery(_SOURCE, _SOURCE, checksum(shared, list(readings)), settings, frame)
    SeriesStore(layout).add([delivery], lambda _: True, clock.now())
