"""Load the configured sources into the warehouse. It does without Prefect, to start quickly."""

import logging
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cache, lru_cache, partial
from hashlib import sha256

import numpy as np

from flexbid import clock
from flexbid.arrays import Floats
from flexbid.config.model import Config, load_config
from flexbid.errors import SourceError
from flexbid.grid import Grid
from flexbid.history import END_OF_TIME, Known
from flexbid.sources.doubts.arrivals import Arrivals, arrivals_of
from flexbid.sources.doubts.power import power_doubts
from flexbid.sources.doubts.prices import price_doubts
from flexbid.sources.fitness import refuse_unfit
from flexbid.sources.mapping import MARKET_PRICES
from flexbid.sources.plausibility import Sized, doubts
from flexbid.sources.rivals import disagreements, on_auction_periods, shared_prices
from flexbid.sources.services.feed import Feed, feeds_of
from flexbid.sources.services.given_up import announce_given_up
from flexbid.sources.services.poll import poll
from flexbid.sources.services.raw import Kept, Shelf, days_from
from tasks.tokens import token_of
from warehouse.database import open_warehouse
from warehouse.new_files import NewFiles, read_with, still_hold, uses_of
from warehouse.series import Counts, Delivery, SeriesStore

log = logging.getLogger("flexbid.ingest")
_DAY = timedelta(hours=25)


@dataclass(frozen=True)
class IngestResult:
    counts: Counts
    refused: tuple[str, ...]
    """Why each refused file or failing service was. Nothing of such a file is stored."""
    warnings: tuple[str, ...] = ()
    """What is doubtful or lacking in what was stored, and failures that another source covers."""


def load_sources(config_path: str, deadline: datetime | None = None) -> IngestResult:
    """Fetch what is due until `deadline`, on the product's clock, and store all that is new."""
    config = load_config(config_path)
    store = SeriesStore(open_warehouse(config.warehouse))
    feeds = [feed for source in config.sources for feed in feeds_of(source, config.market)]
    raw, notices = config.warehouse / "raw", list[str]()
    problems = poll(feeds, raw, config.http, token_of, deadline, warnings=notices)
    replies, files = _store_replies(config, store, feeds), _store_files(config, store)
    for feed in feeds:
        notices += announce_given_up(feed, Shelf(raw / feed.name))
    warnings = tuple(dict.fromkeys((*notices, *replies.warnings, *files.warnings)))
    for warning in warnings:
        log.warning("Warning: %s", warning)
    refused = (*problems, *replies.refused, *files.refused)
    return IngestResult(replies.counts + files.counts, refused, warnings)


def _store_replies(config: Config, store: SeriesStore, feeds: list[Feed]) -> IngestResult:
    readers: dict[Shelf, dict[str, Feed]] = {}
    for feed in feeds:
        shelf = Shelf(config.warehouse / "raw" / feed.name)
        readers.setdefault(shelf, {})[read_with(config, feed.source)] = feed
    refused: dict[Shelf, str] = {}
    warnings: list[str] = []
    deliveries, read, reread = [], [], []
    shared = shared_prices(config.sources)
    for shelf, own in readers.items():
        # A corrected entry applies to the replies that are kept, with no new download.
        is_changed = shelf.folder.exists() and shelf.recall("read_with", list[str]) != sorted(own)
        replies = shelf.replies(stored_too=is_changed)
        ingested = store.ingested() if is_changed else {}
        skipped = {each: _overtaken(config, replies, each, ingested) for each in own}
        for kept in replies:
            file = _file(config, kept)
            try:
                content = kept.read()
                digest = sha256(content).hexdigest()
                for settings, feed in own.items():
                    if kept in skipped[settings]:
                        continue
                    contents = feed.read(content, file, *kept.days)
                    refuse_unfit(contents.readings, file, uses_of(config))
                    warnings += contents.warnings
                    readings = on_auction_periods(contents.readings, shared, config.market)
                    if len(readings):
                        deliveries.append(
                            Delivery(
                                feed.source.label, file, digest, settings, readings, is_once=True
                            )
                        )
                read.append(kept)
            except SourceError as error:
                refused.setdefault(shelf, str(error))
            except OSError as error:
                cause = f"cannot be read ({error.strerror}). Check its rights, or delete it."
                refused.setdefault(shelf, f"{file}: {cause}")
        if is_changed and shelf not in refused:
            reread.append(shelf)
    counts = _add(config, store, deliveries, warnings)
    with suppress(OSError):  # The values are stored, and reading them again would add nothing.
        for kept in read:
            kept.shelve()
        for shelf in reread:
            shelf.note("read_with", sorted(readers[shelf]))
    return IngestResult(counts, tuple(refused.values()), tuple(warnings))


def _file(config: Config, kept: Kept) -> str:
    return kept.home.relative_to(config.warehouse).as_posix()


def _overtaken(
    config: Config, replies: list[Kept], settings: str, ingested: Container[tuple[str, str]]
) -> set[Kept]:
    """The shelved replies whose days are stored as these settings read them, or a later reply.

    Reading those again could only undo a revision.
    """
    stored: set[date] = set()
    overtaken = set()
    for kept in reversed(replies):
        days = days_from(*kept.days)
        if (settings, _file(config, kept)) in ingested:
            stored.update(days)
        if kept.path == kept.home and stored.issuperset(days):
            overtaken.add(kept)
    return overtaken


def _store_files(config: Config, store: SeriesStore) -> IngestResult:
    files = NewFiles(config, store)
    for source in config.sources:
        files.read(source)
    refused, warnings = files.refused, files.warnings
    # Several entries may read one file, and it is refused for all of them.
    accepted = [delivery for delivery in files.deliveries if delivery.file not in refused]
    counts = _add(config, store, accepted, warnings) + Counts(unchanged=files.unchanged)
    for total in files.totals:
        try:
            total.remember()
        except OSError as error:
            refused[total.file] = (
                f"{total.file}: its meters cannot be noted ({error}). Check space and rights."
            )
    return IngestResult(counts, tuple(refused.values()), tuple(warnings))


def _doubts(config: Config, store: SeriesStore, deliveries: list[Delivery]) -> tuple[str, ...]:
    assets = [
        Sized(a.name, a.kind, a.series(), a.scale, a.capacity_mw) for a in config.portfolio.fixed
    ]

    powers = tuple(sorted({series for asset in assets for series in asset.powers.values()}))

    @lru_cache(maxsize=4)
    def during(first: datetime, last: datetime) -> Known:
        """For all series at once, as each reading of a month goes through all of them."""
        return store.history(powers, first, last).as_of(END_OF_TIME)

    def stored(series: str, grid: Grid) -> Floats:
        months = (t.replace(day=2, hour=12, minute=0) for t in (grid.start - _DAY, grid.end))
        return during(*months).values(series, grid)

    wanted = MARKET_PRICES.union(powers)
    found = [doubt for d in deliveries for doubt in doubts(d.readings, d.file, assets)]
    for arrivals in arrivals_of([(d.file, d.readings) for d in deliveries], wanted):
        found += price_doubts(arrivals, config.market)
        found += power_doubts(arrivals, assets, stored)
    return tuple(found)


def _add(
    config: Config, store: SeriesStore, deliveries: list[Delivery], warnings: list[str]
) -> Counts:
    if not deliveries:
        return Counts()
    shared = shared_prices(config.sources)
    offers = [
        arrivals
        for source in dict.fromkeys(d.source for d in deliveries if shared)
        for arrivals in arrivals_of(
            [(d.file, d.readings) for d in deliveries if d.source == source], shared
        )
    ]
    before = [_stored_for(store, offer) for offer in offers]
    counts = store.add(deliveries, cache(partial(still_hold, config)), clock.now())
    for offer, earlier in zip(offers, before, strict=True):
        warnings += disagreements(offer, earlier, _stored_for(store, offer))
    warnings += _doubts(config, store, deliveries)
    return counts


def _stored_for(store: SeriesStore, offer: Arrivals) -> Floats:
    """The stored value at the start of each offered period."""
    minutes = int(np.gcd.reduce(np.r_[offer.minutes, offer.start_s // 60]))
    slots = (offer.start_s - offer.start_s[0]) // (60 * minutes)
    grid = Grid(datetime.fromtimestamp(int(offer.start_s[0]), UTC), minutes, int(slots[-1]) + 1)
    known = store.history((offer.series,), grid.start, grid.end).as_of(END_OF_TIME)
    return np.asarray(known.values(offer.series, grid)[slots])
