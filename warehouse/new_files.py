"""Which of the entries' files are new or read with other settings, and what they hold."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from hashlib import sha256

from flexbid.config.model import Config
from flexbid.errors import SourceError
from flexbid.inputs import Reads
from flexbid.market.rules import Timetable
from flexbid.sources.files import Contents, find_files, read_contents, read_seams
from flexbid.sources.fitness import Use, refuse_unfit
from flexbid.sources.limits import read_bytes
from flexbid.sources.settings import FETCH_KEYS, Source
from warehouse.meter_totals import MeterTotals
from warehouse.series import Delivery, SeriesStore


class NewFiles:
    """What the entries' files have that is not stored yet."""

    def __init__(self, config: Config, store: SeriesStore) -> None:
        self._config, self._store, self._ingested = config, store, store.ingested()
        self.deliveries: list[Delivery] = []
        self.refused: dict[str, str] = {}
        self.warnings: list[str] = []
        self.totals: list[MeterTotals] = []
        self.unchanged = 0
        # Entries that name one file usually follow each other, so one file's bytes are kept.
        self._content = lru_cache(maxsize=1)(lambda f: read_bytes(config.path.parent / f, f))
        self._digest = cache(lambda file: sha256(self._content(file)).hexdigest())

    def read(self, source: Source) -> None:
        folder, settings = self._config.path.parent, read_with(self._config, source)
        files, digests = [], {}
        with self._refusing(source.label):
            files = [os.path.relpath(path, folder) for path in find_files(source, folder)]
        for file in files:
            with self._refusing(file):
                digests[file] = self._digest(file)
        total = MeterTotals(self._config, source, settings, digests)
        is_summed = self._is_stored(settings, total.file, total.digest)
        new = [file for file in digests if not self._is_stored(settings, file, digests[file])]
        read = self._contents(source, [] if is_summed else new)
        for file, contents in read.items():
            self.warnings += contents.warnings
            self._deliver(source, file, digests[file], settings, contents)
        meters = [each for contents in read.values() for each in contents.meters]
        between = f"{source.label} (between files)"
        has_samples = any(contents.sampled for contents in read.values())
        if has_samples and not self._is_stored(settings, between, total.digest):
            read |= self._contents(source, [file for file in digests if file not in read])
            sampled = [each for file in digests if file in read for each in read[file].sampled]
            with self._refusing(between):
                seams = read_seams(sampled, between, source, self._config.market)
                self._deliver(source, between, total.digest, settings, seams)
                meters += seams.meters
                self.warnings += seams.warnings
        # A refused file may hold a meter, without which the total would be too low.
        if meters and self.refused.keys().isdisjoint(files):
            with self._refusing(total.file):
                self.deliveries += total.deliveries(meters, self._store, self.warnings)
                self.totals.append(total)

    def _is_stored(self, settings: str, file: str, digest: str) -> bool:
        """If so, its values count as unchanged."""
        last_digest, values = self._ingested.get((settings, file), ("", 0))
        self.unchanged += values * (digest == last_digest)
        return digest == last_digest

    def _contents(self, source: Source, files: list[str]) -> dict[str, Contents]:
        read = {}
        for file in files:
            with self._refusing(file):
                contents = read_contents(self._content(file), file, source, self._config.market)
                refuse_unfit(contents.readings, file, uses_of(self._config))
                read[file] = contents
        return read

    def _deliver(
        self, source: Source, file: str, digest: str, settings: str, contents: Contents
    ) -> None:
        if len(contents.readings):
            self.deliveries.append(
                Delivery(source.label, file, digest, settings, contents.readings)
            )

    @contextmanager
    def _refusing(self, file: str) -> Iterator[None]:
        try:
            yield
        except SourceError as error:
            self.refused.setdefault(file, str(error))


def uses_of(config: Config) -> list[Use]:
    return [
        (asset.name, key, series, asset.reads().get(key, Reads()))
        for asset in config.portfolio.assets
        for key, series in asset.series().items()
    ]


def read_with(config: Config, source: Source) -> str:
    """All that shapes how a file is read. Defaults are left out, as releases add keys."""
    keys = {*Timetable.model_fields, "zone"} - {"civil_timezone", "civil_timezones"}
    market = config.market.settings.model_dump(exclude_defaults=True, include=keys)
    own = source.model_dump(exclude_defaults=True, exclude={"path", *FETCH_KEYS})
    return json.dumps(own | {"market": market}, sort_keys=True, default=str)


def still_hold(config: Config, settings: str) -> bool:
    """Whether some source reads the same way today, if perhaps more columns.

    A series that no source fills any more was not corrected, and past days may still read it.
    """
    old, filled = (
        json.loads(settings),
        {name for source in config.sources for name in source.series},
    )
    stored = old.pop("columns", {})
    wanted = {
        (column, name)
        for column, names in stored.items()
        for name in names
        if name in filled or name.startswith(("price.", "matched."))
    }
    for source in config.sources:
        new = json.loads(read_with(config, source))
        read = {
            (column, name) for column, names in new.pop("columns", {}).items() for name in names
        }
        if wanted and not any(
            name.startswith("price.") for _, name in wanted
        ):  # No auction shapes these.
            old["market"], new["market"] = (
                {key: each.get("market", {}).get(key) for key in ("timezone", "zone")}
                for each in (old, new)
            )
        if new == old and wanted <= read:
            return True
    return bool(stored) and not wanted
