"""One run's attempts to get an output its messages."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal, NamedTuple

from flexbid import clock
from flexbid.errors import cause_of
from flexbid.outputs import folder, reach
from flexbid.outputs.message import Heading
from flexbid.outputs.post import BusyError, post
from flexbid.outputs.settings import OutputSettings
from flexbid.sources.services.secrets import mask

# Short enough to leave another attempt before a gate, whatever a receiver asks for.
_LONGEST_PAUSE_S = 300
_EAGER_ATTEMPTS = 30

Outcome = Literal["sent", "failed", "abandoned", "superseded", "expired"]


class Parcel(NamedTuple):
    heading: Heading
    body: bytes
    attempts: int
    """Those of earlier runs."""


class Attempt(NamedTuple):
    heading: Heading
    outcome: Outcome
    attempted_at: datetime
    detail: str | None = None
    retry_at: datetime | None = None


@dataclass
class Courier:
    output: OutputSettings
    parcels: Sequence[Parcel]
    home: Path
    online: bool
    token: Callable[[], str]

    def __post_init__(self) -> None:
        self._made: list[Attempt] = []
        self._end_s = time.monotonic() + self.output.budget_seconds
        self._waiting = sorted(self.parcels, key=lambda parcel: parcel.heading.valid_until)
        self._in_hand = self._waiting[0]

    def run(self) -> None:
        """In rounds, so that one message's retries do not use up the others' time."""
        waiting = self._waiting
        for number in range(self.output.retries + 1):
            waiting = [parcel for parcel in waiting if self._left_s() > 0 and self._try(parcel)]
            wait_s = self.output.backoff_seconds * 2**number
            if not waiting or number == self.output.retries or wait_s >= self._left_s():
                return
            time.sleep(wait_s)

    def attempts(self, *, is_stuck: bool) -> list[Attempt]:
        if not is_stuck:
            return list(self._made)
        why = f"it hung for over {self.output.budget_seconds:g} s. Check the receiver or the mount."
        return [*self._made, self._failure(self._in_hand, clock.now(), why)]

    def _try(self, parcel: Parcel) -> bool:
        """Return whether to repeat it in this run."""
        self._in_hand, started = parcel, clock.now()
        if started >= parcel.heading.valid_until:
            self._made.append(Attempt(parcel.heading, "expired", started))
            return False
        try:
            self._send(parcel)
        except Exception as error:
            is_busy, wait_s = isinstance(error, BusyError), getattr(error, "wait_s", 0)
            why = mask(cause_of(error))
            failure = self._failure(parcel, started, why, wait_s)
            self._made.append(failure)
            is_open = failure.outcome == "failed" and wait_s <= self.output.backoff_seconds
            return is_busy and is_open and not parcel.attempts
        self._made.append(Attempt(parcel.heading, "sent", started))
        return False

    def _send(self, parcel: Parcel) -> None:
        output, key = self.output, parcel.heading.key
        if place := output.place(self.home):
            reach.check_folder(place, self.home)
            folder.put(place, f"{key}.{output.format}", parcel.body)
        else:
            timeout_s = max(min(output.timeout_seconds, self._left_s()), 0.01)
            post(output, key, parcel.body, self.token, online=self.online, timeout_s=timeout_s)

    def _failure(self, parcel: Parcel, started: datetime, why: str, wait_s: float = 0) -> Attempt:
        count = parcel.attempts + sum(made.heading == parcel.heading for made in self._made) + 1
        if count >= self.output.max_attempts:
            return Attempt(parcel.heading, "abandoned", started, why)
        wait_s = _LONGEST_PAUSE_S if count >= _EAGER_ATTEMPTS else min(wait_s, _LONGEST_PAUSE_S)
        retry_at = clock.now() + timedelta(seconds=wait_s) if wait_s else None
        return Attempt(parcel.heading, "failed", started, why, retry_at)

    def _left_s(self) -> float:
        return self._end_s - time.monotonic()
