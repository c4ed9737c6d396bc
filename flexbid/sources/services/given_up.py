"""Telling the user, once, of the days that a feed no longer asks for."""

from contextlib import suppress
from datetime import date, timedelta

from flexbid.sources.publishers.catalog import OMIE_FIRST_DAY
from flexbid.sources.services.feed import Feed
from flexbid.sources.services.raw import Shelf
from flexbid.sources.services.schedule import MAX_MISSES

_RUNS_SHOWN = 10


def announce_given_up(feed: Feed, shelf: Shelf) -> list[str]:
    days = {day for day, state in shelf.noted().items() if state.misses >= MAX_MISSES}
    told = shelf.recall("given_up", set[date]) or set()
    if days != told:
        with suppress(OSError):  # Then it is told again.
            shelf.note("given_up", sorted(map(str, days)))
    if not (new := sorted(days - told)):
        return []
    is_early = feed.source.service == "omie" and new[0] < OMIE_FIRST_DAY
    return [
        f"{feed.source.label}: {feed.item} is missing or incomplete for {_runs(new)}, and is no "
        "longer asked for. "
        + f"OMIE's archives begin on {OMIE_FIRST_DAY}. "
        * is_early
        + "Load those days from files or another service, or delete "
        f"raw/{feed.name}/days.json in the warehouse to ask again."
    ]


def _runs(days: list[date]) -> str:
    every, day = set(days), timedelta(1)
    firsts = [each for each in days if each - day not in every]
    lasts = [each for each in days if each + day not in every]
    runs = [f"{a}" if a == b else f"{a} to {b}" for a, b in zip(firsts, lasts, strict=True)]
    more = f" and {len(runs) - _RUNS_SHOWN} more ranges" if runs[_RUNS_SHOWN:] else ""
    return ", ".join(runs[:_RUNS_SHOWN]) + more
