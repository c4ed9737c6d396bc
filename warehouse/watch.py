"""When live runs looked for each series. This is the evidence that a value came late."""

import json
from collections.abc import Iterable
from datetime import datetime, timedelta

from warehouse.layout import Layout, replace_file

# The first look also covers what had just been due; anything older is history.
_REACH = timedelta(days=2)
# After a longer pause, what fell due meanwhile is history too.
_PAUSE = timedelta(days=7)

Span = tuple[datetime, datetime]


def watched(layout: Layout) -> dict[str, Span]:
    """For each series, the publication times that a live run has already looked for."""
    try:
        spans = json.loads((layout.root / "watched.json").read_text())
    except FileNotFoundError:
        return {}
    return {
        series: (datetime.fromisoformat(since), datetime.fromisoformat(until))
        for series, (since, until) in spans.items()
    }


def note_look(layout: Layout, series: Iterable[str], time: datetime) -> None:
    with layout.lock("watched"):
        spans = watched(layout)
        for name in series:
            since, until = spans.get(name, (time - _REACH, time))
            spans[name] = (time - _REACH if time - until > _PAUSE else since, max(until, time))
        text = json.dumps(spans, default=datetime.isoformat, indent=1)
        replace_file(layout.root / "watched.json", lambda draft: draft.write_text(text))
