"""The time of day, which a rehearsal can set."""

import os
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from flexbid.errors import ConfigError

CLOCK_VARIABLE = "FLEXBID_CLOCK_FILE"


def now() -> datetime:
    """The real time, or the instant in the file that `FLEXBID_CLOCK_FILE` names."""
    path = os.environ.get(CLOCK_VARIABLE)
    if not path:
        return datetime.now(UTC)
    try:
        instant = datetime.fromisoformat(Path(path).read_text().strip())
        if instant.tzinfo is None:
            raise ValueError("no UTC offset")
    except (OSError, ValueError) as error:
        raise ConfigError(
            f"{CLOCK_VARIABLE} must name a file that holds an instant such as "
            f"2026-03-01T10:30:00Z ({error}). Unset it to use the real time."
        ) from None
    return instant.astimezone(UTC)


def just_after() -> datetime:
    """The next whole second. Views go by seconds, and must include what was just recorded."""
    return now().replace(microsecond=0) + timedelta(seconds=1)


def sleep_until(instant: datetime) -> None:
    """In short naps, as the clock may be set meanwhile."""
    while (left_s := (instant - now()).total_seconds()) > 0:
        time.sleep(min(left_s, 0.2))
