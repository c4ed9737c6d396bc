"""Load the configured sources into the warehouse."""

import json
import os
from dataclasses import dataclass
from functools import cache, partial
from hashlib import sha256
from pathlib import Path

from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid import clock
from flexbid.config.model import Config, load_config
from flexbid.errors import SourceError
from flexbid.sources.files import find_files, read_file
from flexbid.sources.settings import Source
from warehouse.database import open_warehouse
from warehouse.series import Counts, Delivery, SeriesStore


@dataclass(frozen=True)
class IngestResult:
    counts: Counts
    refused: tuple[str, ...]
    """Why each refused file was. Nothing of such a file is stored."""


@task(cache_policy=NO_CACHE, task_run_name="ingest")
def ingest(config_path: str) -> IngestResult:
    config = load_config(config_path)
    store = SeriesStore(open_warehouse(config.warehouse))
    ingested = store.ingested()
    deliveries: list[Delivery] = []
    refused: dict[str, str] = {}
    unchanged = 0
    for source in config.sources:
        settings = _settings(config, source)
        try:
            paths = find_files(source, config.path.parent)
        except SourceError as error:
            refused[source.path] = str(error)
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
                deliveries.append(Delivery(source.path, file, digest, settings, readings))
            except SourceError as error:
                refused.setdefault(file, str(error))
    # Several entries may read one file, and it is refused for all of them.
    accepted = [delivery for delivery in deliveries if delivery.file not in refused]
    in_use = cache(partial(_still_hold, config))
    counts = store.add(accepted, in_use, clock.now()) if accepted else Counts()
    return IngestResult(counts + Counts(unchanged=unchanged), tuple(refused.values()))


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
    own = source.model_dump(exclude_defaults=True, exclude={"path"})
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
