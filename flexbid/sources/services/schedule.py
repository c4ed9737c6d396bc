"""Which days of a feed to ask for now: what is missing, and what may have been revised."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from enum import IntEnum

from flexbid.history import END_OF_TIME
from flexbid.market.timing import publication_rule
from flexbid.sources.publishers.catalog import OMIE_FIRST_DAILY_FILE, OMIE_FIRST_DAY
from flexbid.sources.services.feed import Feed
from flexbid.sources.services.raw import DayState, days_from

_DEFAULT_HISTORY = timedelta(90)
_LOOK_AHEAD = timedelta(10)
_RECENT = timedelta(3)
_QUARTER = timedelta(minutes=15)
_LONGEST_INTERVAL = timedelta(30)
_MEASURED_REVISIONS = timedelta(400)  # The last Spanish settlement comes about a year later.
_OTHER_REVISIONS = timedelta(7)
_OMIE_REVISIONS = timedelta(30)  # It rewrites some files after their delivery day.
_OVERDUE = timedelta(30)
_BETWEEN_MISSES = timedelta(1)
MAX_MISSES = 3
"""After so many, a day is given up."""
# ENTSO-E refuses a month of load or generation. ESIOS times out beyond three weeks.
_WINDOW_DAYS = {"omie": 1, "entsoe": 28, "esios": 21}


class Need(IntEnum):
    """In order of urgency."""

    RECENT = 0
    HISTORY = 1
    REVISION = 2


@dataclass(frozen=True)
class Job:
    feed: Feed
    first: date
    last: date
    need: Need

    @property
    def days(self) -> list[date]:
        return days_from(self.first, self.last)

    @property
    def is_archived(self) -> bool:
        return self.feed.source.service == "omie" and self.last < OMIE_FIRST_DAILY_FILE

    def halves(self) -> list["Job"]:
        """The older and the newer."""
        middle = self.days[len(self.days) // 2]
        return [replace(self, last=middle - timedelta(1)), replace(self, first=middle)]


def plan(feed: Feed, states: Mapping[date, DayState], now: datetime) -> list[Job]:
    """Runs of days, newest first."""
    today = feed.market.day_of(now)
    first = feed.source.first_day or min([today - _DEFAULT_HISTORY, *states])
    jobs: list[Job] = []
    for ordinal in range((today + _LOOK_AHEAD).toordinal(), first.toordinal() - 1, -1):
        day = date.fromordinal(ordinal)
        need = _need(feed, day, states.get(day), now)
        if need is None:
            continue
        if (
            jobs
            and (jobs[-1].need, jobs[-1].first) == (need, day + timedelta(1))
            and _has_room(jobs[-1])
        ):
            jobs[-1] = replace(jobs[-1], first=day)
        else:
            jobs.append(Job(feed, day, day, need))
    return jobs


def is_complete(feed: Feed, day: date, state: DayState | None) -> bool:
    _, whole = _due(feed, day, *feed.span(day, day), END_OF_TIME)
    return not _lacks(feed, state, whole)


def after_asking(feed: Feed, day: date, state: DayState, now_s: int) -> DayState:
    """A day is a miss if it is still incomplete when revisions of it are no longer expected."""
    now, (start, end) = datetime.fromtimestamp(now_s, UTC), feed.span(day, day)
    published, due = _due(feed, day, start, end, now)
    is_overdue = now - published >= max(_watch(feed, published, end), _OVERDUE)
    is_miss = is_overdue and _lacks(feed, state, due)
    return state._replace(asked_s=now_s, misses=state.misses + 1 if is_miss else 0)


def _has_room(job: Job) -> bool:
    service = job.feed.source.label
    if service == "omie" and job.last < OMIE_FIRST_DAY:
        return True  # They are given up together, with no request.
    return (job.last - job.first).days + 1 < _WINDOW_DAYS[service]


def _need(feed: Feed, day: date, state: DayState | None, now: datetime) -> Need | None:
    if state and state.misses >= MAX_MISSES:
        return None
    start, end = feed.span(day, day)
    asked = datetime.fromtimestamp(state.asked_s, UTC) if state else None
    longest = max(timedelta(feed.source.revision_days or 0), _MEASURED_REVISIONS)
    if state and state.minutes and not state.misses and asked and asked - end > longest:
        return None  # Settled for good, which spares the calendar years of look-ups.
    published, due = _due(feed, day, start, end, now)
    if due <= timedelta(0):
        return None
    is_missing = _lacks(feed, state, due)
    if is_missing and now - max(end, published) < _RECENT:
        return Need.RECENT
    if state is None or asked is None:
        return Need.HISTORY
    if not is_missing and asked - published >= _watch(feed, published, end):
        return None
    # Each check waits a quarter of the day's age, so a year takes about 45 of them.
    interval = min(max((asked - published) / 4, _QUARTER), _LONGEST_INTERVAL)
    if now - asked < (_BETWEEN_MISSES if state.misses else interval):
        return None
    return Need.HISTORY if is_missing else Need.REVISION


def _lacks(feed: Feed, state: DayState | None, due: timedelta) -> bool:
    return state is None or timedelta(minutes=state.minutes) < due * len(feed.source.series)


def _watch(feed: Feed, published: datetime, end: datetime) -> timedelta:
    """How long after its publication a day is checked for revisions."""
    if feed.source.revision_days is not None:
        return timedelta(feed.source.revision_days)
    if feed.source.service == "omie":
        return _OMIE_REVISIONS
    return _OTHER_REVISIONS if published < end else _MEASURED_REVISIONS


def _due(
    feed: Feed, day: date, start: datetime, end: datetime, now: datetime
) -> tuple[datetime, timedelta]:
    """When the day's last value is published, and how much of the day should be out by now."""
    length = end - start
    auction = feed.market.auction(feed.auction, day) if feed.auction else None
    if auction:
        published, length = auction.result_time, end - auction.grid.start
    elif feed.auction:
        return end, timedelta(0)
    else:
        rule = publication_rule(str(feed.source.known_at))
        if isinstance(rule, timedelta):
            return end + rule, min((now - rule - start) // _QUARTER * _QUARTER, length)
        published = rule.on(day, feed.market.timezone)
    return published, length if now >= published else timedelta(0)
