"""Which months a backfill has finished, so that the next can pass them without loading them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import groupby

from flexbid.assets.ev.fleet import EvFleet
from flexbid.assets.plugins import plugin_versions
from flexbid.config.model import Config, load_config
from flexbid.errors import ConfigError
from schemas.tables import INGESTS, RUNS, SERIES
from warehouse import files
from warehouse.commits import Notes, take_note
from warehouse.desk import history_span
from warehouse.fingerprint import fingerprint
from warehouse.layout import Layout, month_of
from warehouse.ledger import Run
from warehouse.manifest import Entry, Manifest, faults
from warehouse.migration import ALL, load

_NOTE = "finished"


class Finished:
    """A month stands while the settings, and every file that its steps can read, are the same."""

    def __init__(
        self, config: Config, text: bytes, strategies: Sequence[str], use_revisions: bool
    ) -> None:
        """`text` is the configuration file, as it was before `config` was loaded."""
        self._config, self._text, self._strategies = config, text, strategies
        self._layout = Layout(config.warehouse)
        self._start = load(self._layout)
        self._named = _from_other_files(config)
        self._settings = fingerprint(
            text, self._named, use_revisions, plugin_versions(config.portfolio.assets)
        )
        self._retracted = self._retractions(self._start)

    def covers(self, days: Sequence[date]) -> bool:
        """For days of one month."""
        noted = self._start.notes.get(_NOTE, {}).get(month_of(days[0]), {})
        entries = self._read_by(days[0], self._start)
        wanted = self._digest(entries, self._retracted)
        return all(
            digest == wanted and first <= days[0].day and days[-1].day <= last
            for first, last, digest in (noted.get(name, (0, 0, "")) for name in self._strategies)
        ) and not faults(self._layout.root, [entry for entry in entries if not entry.lost])

    def note(self, days: Iterable[date], runs: Iterable[Run]) -> None:
        """`runs` are all that the backfill committed. It cannot vouch for anyone else's."""
        own, end = Counter(month_of(run.key.delivery_day) for run in runs), load(self._layout)
        if self._retractions(end) != self._retracted:
            return
        found = {}
        for month, group in groupby(sorted(days), month_of):
            first, *later = group
            before, after = (self._read_by(first, each) for each in (self._start, end))
            is_own = all(
                end.rows(RUNS.name, part) == self._start.rows(RUNS.name, part) + own[part]
                for part in {entry.part for entry in after if entry.table == RUNS.name}
            )
            if is_own and _series(before) == _series(after):
                mark = [first.day, [first, *later][-1].day, self._digest(after, self._retracted)]
                found[month] = dict.fromkeys(self._strategies, mark)

        def edit(notes: Notes, _: Manifest) -> None:
            noted = notes.get(_NOTE, {})
            notes[_NOTE] = noted | {m: noted.get(m, {}) | marks for m, marks in found.items()}

        if found and self._is_unedited():
            take_note(self._layout, edit)

    def _is_unedited(self) -> bool:
        """Workers read the files for themselves, and may have seen an edit."""
        path = self._config.path
        try:
            named = _from_other_files(load_config(path))
        except ConfigError:
            return False
        return named == self._named and path.read_bytes() == self._text

    def _read_by(self, day: date, manifest: Manifest) -> list[Entry]:
        start, end = history_span(self._config, day.replace(day=1), day.replace(day=28))
        # A month to spare on each side, for the month's last days and for daily values.
        first, last = (f"{y:04}-{m + 1:02}" for y, m in (_moved(start, -1), _moved(end, 1)))
        return sorted(
            entry
            for entry in manifest.entries
            if not entry.retired_us
            and first <= entry.part <= (last if entry.table == SERIES.name else month_of(day))
        )

    def _digest(self, entries: list[Entry], retracted: list[str]) -> str:
        listed = " ".join(f"{entry.path} {entry.sha256} {entry.lost}" for entry in entries)
        return fingerprint(self._settings, listed, retracted)

    def _retractions(self, manifest: Manifest) -> list[str]:
        ingests = files.read(self._layout, INGESTS, ALL, manifest)
        lost = [entry.path for entry in manifest.files(INGESTS.name, ALL) if entry.lost]
        return [*ingests["run_id"].filter(ingests["retracted"]).to_pylist(), *lost]


def _from_other_files(config: Config) -> str:
    """A checksum of the bookings, the feeder and the calendar."""
    bookings = [each.bookings for each in config.portfolio.assets if isinstance(each, EvFleet)]
    return fingerprint(bookings, config.network, config.meters, config.market.timetables)


def _moved(day: date, months: int) -> tuple[int, int]:
    return divmod(12 * day.year + day.month - 1 + months, 12)


def _series(entries: list[Entry]) -> list[str]:
    return [entry.path for entry in entries if entry.table == SERIES.name]
