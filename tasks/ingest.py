"""Load the configured sources into the warehouse."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial
from hashlib import sha256
from pathlib import Path

from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid import clock
from flexbid.config.model import Config, load_config
from flexbid.errors import SourceError
from flexbid.sources.files import find_files, read_file
from flexbid.sources.live.feed import Feed, feeds_of
from flexbid.sources.live.poll import poll
from flexbid.sources.live.raw import Shelf
from flexbid.sources.settings import FETCH_KEYS, Source
from tasks.tokens import token_of
from warehouse.database import open_warehouse
from warehouse.series import Counts, Delivery, SeriesStore


@dataclass(frozen=True)
class IngestResult:
    counts: Counts
    refused: tuple[str, ...]
    """Why each refused file or failing service was. Nothing of such a file is stored."""


@task(cache_policy=NO_CACHE, task_run_name="ingest")
def ingest(config_path: str, deadline: datetime | None = None) -> IngestResult:
    """Fetch what is due until `deadline`, on the product's clock, and store all that is new."""
    config = load_config(config_path)
    store = SeriesStore(open_warehouse(config.warehouse))
    feeds = [feed for source in config.sources for feed in feeds_of(source, config.market)]
    problems = poll(feeds, config.warehouse / "raw", config.http, token_of, deadline)
    replies, files = _store_replies(config, store, feeds), _store_files(config, store)
    return IngestResult(
        replies.counts + files.counts, (*problems, *replies.refused, *files.refused)
    )


def _store_replies(config: Config, store: SeriesStore, feeds: list[Feed]) -> IngestResult:
    readers: dict[Shelf, dict[str, Feed]] = {}
    for feed in feeds:
        shelf = Shelf(config.warehouse / "raw" / feed.name)
        readers.setdefault(shelf, {})[_settings(config, feed.source)] = feed
    refused: dict[Shelf, str] = {}
    deliveries, read, reread = [], [], []
    for shelf, own in readers.items():
        # A corrected entry applies to the replies that are kept, with no new download.
        is_changed = shelf.folder.exists() and shelf.recall("read_with") != sorted(own)
        for kept in shelf.replies(stored_too=is_changed):
            file = kept.home.relative_to(config.warehouse).as_posix()
            try:
                content = kept.read()
                digest = sha256(content).hexdigest()
                for settings, feed in own.items():
                    readings = feed.read(content, file, *kept.days)
                    if len(readings):
                        deliveries.append(
                            Delivery(feed.source.label, file, digest, settings, readings)
                        )
                read.append(kept)
            except SourceError as error:
                refused.setdefault(shelf, str(error))
            except OSError as error:
                refused.setdefault(shelf, f"{file}: cannot be read ({error.strerror}).")
        if is_changed and shelf not in refused:
            reread.append(shelf)
    counts = _add(config, store, deliveries)
    with suppress(OSError):  # The values are stored, and reading them again would add nothing.
        for kept in read:
            kept.shelve()
        for shelf in reread:
            shelf.note("read_with", sorted(readers[shelf]))
    return IngestResult(counts, tuple(refused.values()))


def _store_files(config: Config, store: SeriesStore) -> IngestResult:
    ingested = store.ingested()
    deliveries: list[Delivery] = []
    refused: dict[str, str] = {}
    unchanged = 0
    for source in config.sources:
        settings = _settings(config, source)
        try:
            paths = find_files(source, config.path.parent)
        except SourceError as error:
            refused[source.label] = str(error)
            continue
        for path in paths:
            file = os.path.relpath(path, config.path.parent)
            try:
                content = _read(path, file)
                digest = sha256(content).hexdigest()
                last_digest, values = ingested.get((settings, file), ("", 0))
                if digest == last_digest:
                    unchanged += values
                    continue
                readings = read_file(content, file, source, config.market)
                if len(readings):
                    deliveries.append(Delivery(source.label, file, digest, settings, readings))
            except SourceError as error:
                refused.setdefault(file, str(error))
    # Several entries may read one file, and it is refused for all of them.
    accepted = [delivery for delivery in deliveries if delivery.file not in refused]
    counts = _add(config, store, accepted)
    return IngestResult(counts + Counts(unchanged=unchanged), tuple(refused.values()))


def _add(config: Config, store: SeriesStore, deliveries: list[Delivery]) -> Counts:
    in_use = cache(partial(_still_hold, config))
    return store.add(deliveries, in_use, clock.now()) if deliveries else Counts()


def _read(path: Path, file: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise SourceError(f"{file}: cannot be read ({error.strerror}).") from None


def _settings(config: Config, source: Source) -> str:
    """All that shapes how a file is read. Defaults are left out, as releases add keys."""
    market = config.market.settings.model_dump(
        exclude_defaults=True, exclude={"preset", "intraday_auctions", "decision_lead_minutes"}
    )
    own = source.model_dump(exclude_defaults=True, exclude={"path", *FETCH_KEYS})
    return json.dumps(own | {"market": market}, sort_keys=True, default=str)


def _still_hold(config: Config, settings: str) -> bool:
    """Whether some source reads the same way today, if perhaps more columns."""
    old = json.loads(settings)
    old_columns = old.pop("columns", {})
    for source in config.sources:
        new = json.loads(_settings(config, source))
        new_columns = new.pop("columns", {})
        if new == old and all(new_columns.get(name) == to for name, to in old_columns.items()):
            return True
    return False
