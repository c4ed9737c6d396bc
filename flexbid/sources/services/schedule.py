"""Which days of a feed to ask for now: what is missing, and what may have been revised."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from enum import IntEnum

from flexbid.market.timing import publication_rule
from flexbid.sources.services.feed import Feed
from flexbid.sources.services.raw import DayState

_DEFAULT_HISTORY = timedelta(90)
_LOOK_AHEAD = timedelta(10)
_RECENT = timedelta(3)
_QUARTER = timedelta(minutes=15)
_LONGEST_INTERVAL = timedelta(30)
_MEASURED_REVISIONS = timedelta(400)  # The last Spanish settlement comes about a year later.
_OTHER_REVISIONS = timedelta(7)
# ENTSO-E allows a year, but takes minutes over one. ESIOS times out beyond three weeks.
_WINDOW_DAYS = {"omie": 1, "entsoe": 120, "esios": 21}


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
        return [self.first + timedelta(n) for n in range((self.last - self.first).days + 1)]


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
            and (jobs[-1].last - day).days < _WINDOW_DAYS[feed.source.label]
        ):
            jobs[-1] = replace(jobs[-1], first=day)
        else:
            jobs.append(Job(feed, day, day, need))
    return jobs


def _need(feed: Feed, day: date, state: DayState | None, now: datetime) -> Need | None:
    start, end = feed.span(day, day)
    watch = _MEASURED_REVISIONS
    if feed.source.revision_days is not None:
        watch = timedelta(feed.source.revision_days)
    asked = datetime.fromtimestamp(state.asked_s, now.tzinfo) if state else None
    if state and state.minutes and asked and asked - end > max(watch, _MEASURED_REVISIONS):
        return None  # Settled for good, which spares the calendar years of look-ups.
    published, due = _due(feed, day, start, end, now)
    if due <= timedelta(0):
        return None
    is_missing = state is None or timedelta(minutes=state.minutes) < due * len(feed.source.series)
    if is_missing and now - max(end, published) < _RECENT:
        return Need.RECENT
    if asked is None:
        return Need.HISTORY
    if feed.source.revision_days is None and published < end:
        watch = _OTHER_REVISIONS
    if not is_missing and asked - published >= watch:
        return None
    # Each check waits a quarter of the day's age, so a year takes about 45 of them.
    interval = min(max((asked - published) / 4, _QUARTER), _LONGEST_INTERVAL)
    if now - asked < interval:
        return None
    return Need.HISTORY if is_missing else Need.REVISION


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
