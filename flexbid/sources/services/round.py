"""The thread that fetches what is due from one service."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import closing
from contextvars import copy_context
from datetime import date, timedelta
from functools import partial
from hashlib import sha256
from pathlib import Path
from threading import Thread
from typing import NamedTuple

import httpx
import pandas as pd

from flexbid import clock
from flexbid.errors import SourceError
from flexbid.sources.services import clients
from flexbid.sources.services.feed import Feed
from flexbid.sources.services.http import (
    MAX_RETRY_AFTER_S,
    Budget,
    Http,
    OutOfTimeError,
    UnavailableError,
    check_allowed,
)
from flexbid.sources.services.omie_client import OmieClient
from flexbid.sources.services.raw import DayState, Shelf
from flexbid.sources.services.schedule import MAX_MISSES, Job, Need, after_asking, plan
from flexbid.sources.services.secrets import hide, mask
from flexbid.sources.settings import HttpSettings, Source

_MAX_REFUSALS = 5  # In a row, after which a feed waits for the next run.

_Ask = Callable[[Job, int], clients.Replies]
"""From a job and the revision that is held to the replies."""


class Problem(NamedTuple):
    text: str
    feeds: frozenset[str]
    """The names of the feeds that it held up."""


class Round(Thread):
    def __init__(
        self,
        feeds: list[Feed],
        raw: Path,
        settings: HttpSettings,
        token_of: Callable[[Source], str],
        budget: Budget,
        transport: httpx.BaseTransport | None,
    ) -> None:
        super().__init__(daemon=True)
        self._feeds, self._raw, self._settings = feeds, raw, settings
        self._token_of, self._budget, self._transport = token_of, budget, transport
        self._service, self._url = feeds[0].source.label, feeds[0].url
        self._tokens: dict[tuple[str | None, str | None], str] = {}
        self._caller = copy_context()  # `token_of` may rely on the caller's settings.
        self._jobs: list[Job] = []
        """Those not yet done, the most urgent last."""
        self._job_began_s = math.inf
        self.problems: dict[str, Problem] = {}

    def jobs_left(self) -> list[Job]:
        return list(self._jobs)

    def stalled_s(self) -> float:
        """How long the current job has taken."""
        return time.monotonic() - self._job_began_s

    def abandon(self, cause: str) -> None:
        self._report("deadline", cause)
        self._budget.cancel()

    def run(self) -> None:
        try:
            self._fetch_all()
        except OutOfTimeError:
            if (job := self._jobs[-1]).need != Need.REVISION:
                cause = f"the deadline came before {job.feed.item} of {job.last}"
                self._report("deadline", f"{cause}. The next run carries on.")
        except SourceError as error:
            self._report("service", str(error))
        except OSError as error:
            self._report("disk", f"cannot write to {self._raw} ({error}). Check space and rights.")
        except Exception as error:  # Whatever one service does, the bid must still be made.
            cause = f"unexpected {type(error).__name__}: {error}. Please report it."
            self._report("service", cause)

    def _report(self, about: str, cause: str, feeds: Iterable[Feed] = ()) -> None:
        feeds = feeds or [job.feed for job in self.jobs_left()] or self._feeds
        text = mask(f"{self._service}: {cause}")
        self.problems.setdefault(about, Problem(text, frozenset(feed.name for feed in feeds)))

    def _fetch_all(self) -> None:
        check_allowed(httpx.URL(self._url), self._settings)
        now, notes = clock.now(), Shelf(self._raw / self._service)
        wait_s = (notes.recall("retry_after", float) or 0) - now.timestamp()
        if 0 < wait_s <= MAX_RETRY_AFTER_S:
            until = now + timedelta(seconds=wait_s)
            raise SourceError(f"it asked not to be called before {until:%F %T} UTC. Run then.")
        jobs = [job for f in self._feeds for job in plan(f, Shelf(self._raw / f.name).days(), now)]
        self._jobs = sorted(jobs, key=lambda job: (job.need, -job.last.toordinal()))[::-1]
        if not jobs:
            return
        with closing(Http(self._url, self._settings, self._budget, self._transport)) as http:
            is_omie = self._service == "omie"
            ask = OmieClient(http, now.year).ask if is_omie else partial(self._ask, http)
            try:
                self._work_through(ask, math.floor(now.timestamp()))
            except UnavailableError as error:
                if error.retry_after_s:
                    notes.note("retry_after", clock.now().timestamp() + error.retry_after_s)
                raise

    def _work_through(self, ask: _Ask, now_s: int) -> None:
        refusals: Counter[str] = Counter()
        too_long_days: dict[str, int] = {}
        while self._jobs:
            job, self._job_began_s = self._jobs[-1], time.monotonic()
            name = job.feed.name
            if self._budget.left_s() <= 0:  # The days of an archive need no call.
                raise OutOfTimeError
            if len(job.days) >= too_long_days.get(name, math.inf):
                self._jobs[-1:] = job.halves()
                continue
            try:
                if refusals[name] < _MAX_REFUSALS:
                    self._fetch(ask, job, now_s)
                    refusals[name] = 0
            except (OutOfTimeError, UnavailableError):
                raise
            except SourceError as error:
                if isinstance(error, clients.TooLongError) and job.first < job.last:
                    too_long_days[name] = len(job.days)
                    continue
                refusals[name] += 1
                self._report(name, f"{job.feed.item} of {job.last}: {error}", [job.feed])
            self._jobs.pop()

    def _fetch(self, ask: _Ask, job: Job, now_s: int) -> None:
        shelf = Shelf(self._raw / job.feed.name)
        states = dict.fromkeys(job.days, DayState(0)) | shelf.days(job.days)
        final = {day: s._replace(asked_s=now_s, misses=MAX_MISSES) for day, s in states.items()}
        pages = []
        try:
            for name, content in ask(job, states[job.first].revision):
                try:
                    readings = job.feed.read(content, name, job.first, job.last).readings
                except SourceError:
                    shelf.keep_refused(content, name)
                    if job.is_archived:  # Another download would bring the same.
                        shelf.note_days(final)
                    raise
                if readings.empty:
                    continue
                pages.append(readings)
                received = _states(pd.concat(pages), job)
                held = {day: states[day] for day in received}
                is_same = all(received[day].digest == held[day].digest for day in held)
                if not (is_same and shelf.is_latest(held)):
                    reply = shelf.keep(content, name, job.first, job.last)
                    for day in job.feed.days_of(readings) & received.keys():
                        states[day] = received[day]._replace(reply=reply, misses=held[day].misses)
        except clients.NeverError:
            shelf.note_days(final)
        else:
            shelf.note_days({d: after_asking(job.feed, d, s, now_s) for d, s in states.items()})

    def _ask(self, http: Http, job: Job, _held_revision: int) -> clients.Replies:
        source = job.feed.source
        key = (source.token_env, source.token_block)
        if key not in self._tokens:
            try:
                self._tokens[key] = hide(self._caller.run(self._token_of, source))
            except SourceError as error:
                raise UnavailableError(str(error)) from None
        ask = clients.ask_entsoe if self._service == "entsoe" else clients.ask_esios
        return ask(http, job, self._tokens[key])


def _states(readings: pd.DataFrame, job: Job) -> dict[date, DayState]:
    readings = readings.drop_duplicates(["series", "period_start"], keep="last")
    days = readings["period_start"].dt.tz_convert(job.feed.market.timezone).dt.date.to_numpy()
    compared = readings[["series", "period_start", "period_minutes", "value", "revision"]]
    hashes = pd.util.hash_pandas_object(compared, index=False).to_numpy()
    minutes, revisions = readings["period_minutes"].to_numpy(), readings["revision"].to_numpy()
    return {
        day: DayState(
            0,
            int(minutes[rows].sum()),
            int(revisions[rows].max()),
            sha256(hashes[rows].tobytes()).hexdigest()[:16],
        )
        for day in job.days
        if (rows := days == day).any()
    }
