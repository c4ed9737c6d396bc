"""One round of fetching: each service in a thread, so that a slow one holds up no other."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from contextvars import copy_context
from datetime import date, datetime, timedelta
from hashlib import sha256
from pathlib import Path
from threading import Thread

import httpx
import pandas as pd

from flexbid import clock
from flexbid.errors import SourceError
from flexbid.sources.services import clients
from flexbid.sources.services.feed import Feed
from flexbid.sources.services.http import (
    Budget,
    Http,
    OutOfTimeError,
    UnavailableError,
    check_allowed,
)
from flexbid.sources.services.raw import DayState, Shelf
from flexbid.sources.services.schedule import Job, Need, plan
from flexbid.sources.services.secrets import hide, mask
from flexbid.sources.settings import HttpSettings, Source

_GRACE_S = 0.25  # For a thread to report its own time-out.
_MAX_REFUSALS = 5  # In a row, after which a feed waits for the next run.


def poll(
    feeds: Sequence[Feed],
    raw: Path,
    settings: HttpSettings,
    token_of: Callable[[Source], str],
    deadline: datetime | None = None,
    transport: httpx.BaseTransport | None = None,
) -> list[str]:
    """Keep under `raw` the replies that are due, and return what went wrong."""
    budget = Budget(deadline)
    services: dict[tuple[str, str], list[Feed]] = {}
    for feed in feeds:
        services.setdefault((feed.source.label, feed.url), []).append(feed)
    rounds = [_Round(own, raw, settings, token_of, budget, transport) for own in services.values()]
    for each in rounds:
        each.start()
    for each in rounds:
        # No time-out covers a name look-up or a Secret block, so a stuck thread is left behind.
        while each.is_alive() and (left_s := budget.left_s() + _GRACE_S) > 0:
            each.join(min(left_s, 1))
        if each.is_alive():
            each.report("deadline", "no answer by the deadline. The next run tries again.")
    return [problem for each in rounds for problem in list(each.problems.values())]


class _Round(Thread):
    """The feeds of one service."""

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
        self.problems: dict[str, str] = {}

    def report(self, about: str, cause: str) -> None:
        self.problems.setdefault(about, mask(f"{self._service}: {cause}"))

    def run(self) -> None:
        try:
            self._fetch_all()
        except SourceError as error:
            self.report("service", str(error))
        except OSError as error:
            self.report("disk", f"cannot write to {self._raw} ({error}). Check space and rights.")
        except Exception as error:  # Whatever one service does, the bid must still be made.
            self.report("service", f"unexpected {type(error).__name__}: {error}. Please report it.")

    def _fetch_all(self) -> None:
        check_allowed(httpx.URL(self._url), self._settings)
        now, notes = clock.now(), Shelf(self._raw / self._service)
        if now.timestamp() < (until_s := notes.recall("retry_after") or 0):
            until = datetime.fromtimestamp(until_s, now.tzinfo)
            raise SourceError(f"it asked not to be called before {until:%F %T} UTC. Run then.")
        jobs = [job for f in self._feeds for job in plan(f, Shelf(self._raw / f.name).days(), now)]
        jobs.sort(key=lambda job: (job.need, -job.last.toordinal()))
        refusals = dict.fromkeys((feed.name for feed in self._feeds), 0)
        with ExitStack() as stack:
            http = None
            for job in jobs:
                if refusals[job.feed.name] >= _MAX_REFUSALS:
                    continue
                http = http or stack.enter_context(
                    closing(Http(self._url, self._settings, self._budget, self._transport))
                )
                try:
                    self._fetch(http, job, math.floor(now.timestamp()))
                    refusals[job.feed.name] = 0
                except OutOfTimeError:
                    if job.need != Need.REVISION:
                        cause = f"the deadline came before {job.feed.item} of {job.last}"
                        self.report("deadline", f"{cause}. The next run carries on.")
                    return
                except UnavailableError as error:
                    if error.retry_after_s:
                        resume = clock.now() + timedelta(seconds=error.retry_after_s)
                        notes.note("retry_after", resume.timestamp())
                    raise
                except SourceError as error:
                    refusals[job.feed.name] += 1
                    self.report(job.feed.name, f"{job.feed.item} of {job.last}: {error}")

    def _fetch(self, http: Http, job: Job, now_s: int) -> None:
        shelf = Shelf(self._raw / job.feed.name)
        held = shelf.days()
        states = {day: held.get(day, DayState(0))._replace(asked_s=now_s) for day in job.days}
        pages = []
        for name, content in self._ask(http, job, states[job.first].revision):
            try:
                readings = job.feed.read(content, name, job.first, job.last)
            except SourceError:
                shelf.keep_refused(content, name)
                raise
            if readings.empty:
                continue
            pages.append(readings)
            received = _states(pd.concat(pages), job, now_s)
            is_news = any(state.digest != states[day].digest for day, state in received.items())
            if is_news and (stale := received.keys() & held.keys()):
                # After a crash here, a return to the old values must still count as news.
                shelf.note_days({day: held[day]._replace(digest="") for day in stale})
            shelf.keep(content, name, job.first, job.last, is_news)
            states |= received
        shelf.note_days(states)

    def _ask(self, http: Http, job: Job, held_revision: int) -> clients.Replies:
        if self._service == "omie":
            return clients.ask_omie(http, job, held_revision)
        source = job.feed.source
        key = (source.token_env, source.token_block)
        if key not in self._tokens:
            try:
                self._tokens[key] = hide(self._caller.run(self._token_of, source))
            except SourceError as error:
                raise UnavailableError(str(error)) from None
        ask = clients.ask_entsoe if self._service == "entsoe" else clients.ask_esios
        return ask(http, job, self._tokens[key])


def _states(readings: pd.DataFrame, job: Job, now_s: int) -> dict[date, DayState]:
    readings = readings.drop_duplicates(["series", "period_start"], keep="last")
    days = readings["period_start"].dt.tz_convert(job.feed.market.timezone).dt.date.to_numpy()
    compared = readings[["series", "period_start", "period_minutes", "value", "revision"]]
    hashes = pd.util.hash_pandas_object(compared, index=False).to_numpy()
    minutes, revisions = readings["period_minutes"].to_numpy(), readings["revision"].to_numpy()
    return {
        day: DayState(
            now_s,
            int(minutes[rows].sum()),
            int(revisions[rows].max()),
            sha256(hashes[rows].tobytes()).hexdigest()[:16],
        )
        for day in job.days
        if (rows := days == day).any()
    }
