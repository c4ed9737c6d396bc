"""When live runs looked for each series. This is the evidence that a value came late."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from typing import Any

from warehouse.commits import Notes, take_note
from warehouse.layout import Layout

# The first look also covers what had just been due; anything older is history.
_REACH = timedelta(days=2)
# After a longer pause, what fell due meanwhile is history too.
_PAUSE = timedelta(days=7)

Span = tuple[datetime, datetime]


def watched(notes: Mapping[str, Any]) -> dict[str, Span]:
    """For each series, the publication times that a live run has already looked for."""
    return {
        series: (datetime.fromisoformat(since), datetime.fromisoformat(until))
        for series, (since, until) in notes.get("watched", {}).items()
    }


def note_look(layout: Layout, series: Collection[str], time: datetime) -> None:
    def edit(notes: Notes, _: object) -> None:
        spans = watched(notes)
        for name in series:
            since, until = spans.get(name, (time - _REACH, time))
            spans[name] = (time - _REACH if time - until > _PAUSE else since, max(until, time))
        notes["watched"] = {name: [t.isoformat() for t in span] for name, span in spans.items()}

    take_note(layout, edit)
