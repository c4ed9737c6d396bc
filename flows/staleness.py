"""Which scheduled runs have lost their use by starting late, as after an outage."""

from collections.abc import Collection
from datetime import UTC, datetime, timedelta

# A later run does all that these would have done.
_USEFUL_FOR = {
    "guard": timedelta(minutes=2),
    "dispatch": timedelta(minutes=15),
    "settle": timedelta(hours=1),
    "bid": timedelta(hours=13),
    "clear": timedelta(hours=13),
}


def is_stale(step: str, tags: Collection[str], scheduled: datetime | None) -> bool:
    """A run that someone started by hand is never stale."""
    if "auto-scheduled" not in tags or scheduled is None or step not in _USEFUL_FOR:
        return False
    return datetime.now(UTC) - scheduled > _USEFUL_FOR[step]
