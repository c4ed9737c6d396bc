"""One decision as a receiver gets it."""

import csv
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime
from hashlib import sha256
from typing import Any

from flexbid.cells import as_text
from flexbid.outputs.settings import Content

Row = Mapping[str, Any]

MEDIA_TYPES = {"json": "application/json", "csv": "text/csv; charset=utf-8"}

_PERIOD = ("period", "period_start", "period_minutes")
_ORDER = (*_PERIOD, "block", "side", "price_eur_mwh", "quantity_mw")
_ASSET = (*_PERIOD, "asset", "power_mw", "stored_mwh", "cap_mw", "reactive_mvar")
_VEHICLE = ("vehicle", "arrival", "gain_mwh")


@dataclass(frozen=True)
class Heading:
    portfolio: str
    strategy: str
    content: Content
    delivery_day: date
    auction: str | None
    version: int
    """Of two messages on one `subject` and one `decided_at`, the higher replaces the lower."""
    run_id: str
    decided_at: datetime
    valid_until: datetime
    fallbacks: str | None

    @property
    def subject(self) -> str:
        auction = f"-{self.auction}" if self.content == "orders" else ""
        return f"{self.content}-{self.delivery_day}{auction}"

    @property
    def key(self) -> str:
        """It holds no user's text, so it is safe as a header and as a file name.

        A run's rows never change, so one key always stands for the same bytes.
        """
        digest = sha256(json.dumps(asdict(self), default=_text).encode()).hexdigest()
        return f"{self.subject}-v{self.version:04}-{digest[:16]}"


def encode(heading: Heading, rows: Sequence[Row], form: str) -> bytes:
    head = {"key": heading.key, "subject": heading.subject} | asdict(heading)
    if form == "json":
        text = json.dumps(head | {"rows": rows}, default=_text, allow_nan=False)
        return f"{text}\n".encode()
    del head["fallbacks"]  # Too long to repeat on every line.
    columns = [*head, *(_ORDER if heading.content == "orders" else (*_ASSET, *_VEHICLE))]
    # Last, and only where an asset has any, so that no other column moves.
    columns += sorted({name for row in rows for name in row.get("levels", ())} - set(columns))
    lines = io.StringIO()
    writer = csv.writer(lines)
    writer.writerow(columns)
    for row in _flat(rows):
        cells = row.get("levels", {}) | head | dict(row)
        writer.writerow(_cell(cells.get(name)) for name in columns)
    return lines.getvalue().encode()


def _flat(rows: Sequence[Row]) -> Iterator[Row]:
    """A vehicle's line has no power, so that summing a column counts nothing twice."""
    for row in rows:
        yield row
        for share in row.get("vehicles", ()):
            yield {name: row[name] for name in (*_PERIOD, "asset")} | share


def _cell(value: object) -> object:
    if isinstance(value, str):
        return as_text(value)
    return _text(value) if isinstance(value, date) else value


def _text(value: date) -> str:
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat().replace("+00:00", "Z")
    return value.isoformat()
