"""One round of fetching: each service in a thread, so that a slow one holds up no other."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import httpx

from flexbid.sources.services.feed import Feed
from flexbid.sources.services.http import Budget
from flexbid.sources.services.raw import Shelf
from flexbid.sources.services.round import Round
from flexbid.sources.services.schedule import Need, is_complete
from flexbid.sources.settings import HttpSettings, Source

_GRACE = timedelta(seconds=0.2)  # For a thread to report its own time-out.
_PATIENCE_S = 10.0  # With a service that has nothing to add, while a deadline nears.
_NAP_S = 0.5


def poll(
    feeds: Sequence[Feed],
    raw: Path,
    settings: HttpSettings,
    token_of: Callable[[Source], str],
    deadline: datetime | None = None,
    transport: httpx.BaseTransport | None = None,
    warnings: list[str] | None = None,
) -> list[str]:
    """Keep under `raw` the replies that are due, and return what went wrong, by `deadline`.

    A failure goes to `warnings` instead if a working service supplies the same prices.
    """
    budget, services = Budget(deadline), dict[tuple[str, str], list[Feed]]()
    for feed in feeds:
        services.setdefault((feed.source.label, feed.url), []).append(feed)
    rounds = [
        Round(own, raw, settings, token_of, Budget(deadline and deadline - _GRACE), transport)
        for own in services.values()
    ]
    for each in rounds:
        each.start()
    waiting = list(rounds)
    # A stuck thread is left behind. It is a daemon, so it does not keep the process alive.
    while waiting and (left_s := budget.left_s()) > 0:
        waiting[0].join(min(left_s, _NAP_S))
        waiting = [each for each in waiting if each.is_alive()]
        for each in list(waiting) if deadline else ():
            if each.stalled_s() > _PATIENCE_S and _has_nothing_to_add(each, feeds, raw):
                each.abandon("it is slow, and was not waited for. The next run tries again.")
                waiting.remove(each)
    for each in waiting:
        each.abandon("no answer by the deadline. The next run tries again.")
    problems = [problem for each in rounds for problem in list(each.problems.values())]
    failed = {name for problem in problems for name in problem.feeds}
    working = [feed for feed in feeds if feed.name not in failed]
    refused = []
    for text, names in problems:
        spares = [_rivals(feed, working) for feed in feeds if feed.name in names]
        if warnings is not None and spares and all(spares):
            others = sorted({rival.source.label for rivals in spares for rival in rivals})
            warnings.append(f"{text} Meanwhile its prices come from {' and '.join(others)}.")
        else:
            refused.append(text)
    return refused


def _rivals(feed: Feed, feeds: Sequence[Feed]) -> list[Feed]:
    """The feeds of other services that give the same auction's prices."""
    return [
        other
        for other in feeds
        if feed.auction and other.name != feed.name and feed.source.series <= other.source.series
    ]


def _has_nothing_to_add(stalled: Round, feeds: Sequence[Feed], raw: Path) -> bool:
    jobs = stalled.jobs_left()
    rivals = {job.feed.name: _rivals(job.feed, feeds) for job in jobs}
    held = {f.name: Shelf(raw / f.name).days() for own in rivals.values() for f in own}
    return all(
        any(is_complete(rival, day, held[rival.name].get(day)) for rival in rivals[job.feed.name])
        for job in jobs
        if job.need != Need.REVISION
        for day in job.days
    )
