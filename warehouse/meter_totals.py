"""The totals of one entry's meters, which depend on all of its files together."""

import json
from collections import defaultdict
from datetime import UTC, datetime
from hashlib import sha256

import numpy as np

from flexbid.config.model import Config
from flexbid.errors import SourceError
from flexbid.grid import Grid
from flexbid.history import END_OF_TIME
from flexbid.sources.labelled import Labelled
from flexbid.sources.mapping import to_part
from flexbid.sources.meter_roll import Roll
from flexbid.sources.meters.meter import QUANTITIES, meter_id
from flexbid.sources.meters.totals import MeterReadings, add_up
from flexbid.sources.plausibility import flat_line
from flexbid.sources.readings import to_frame
from flexbid.sources.settings import Source
from warehouse.series import Delivery, SeriesStore


class MeterTotals:
    def __init__(
        self, config: Config, source: Source, settings: str, digests: dict[str, str]
    ) -> None:
        self._market, self._source, self._settings = config.market, source, settings
        self.file = f"{source.label} (total)"
        self.digest = sha256(json.dumps(list(digests.items())).encode()).hexdigest()
        turns = [source.flip_sign] if source.take_turns else []  # They decide what a meter is.
        entry = sha256(json.dumps([source.label, source.columns, *turns]).encode()).hexdigest()[:16]
        # Meters are remembered, so that one whose files are gone is still missed.
        self._roll = Roll(config.warehouse / "raw" / "meters" / entry)
        self._seen: dict[str, list[str]] = {}

    def deliveries(
        self, readings: list[MeterReadings], store: SeriesStore, warnings: list[str]
    ) -> list[Delivery]:
        source = self._source
        members = {meter_id(name): member for name, member in source.meters.items()}
        before = self._roll.read(warnings)
        self._seen = dict(before)
        by_series = defaultdict(list)
        for each in readings:
            by_series[each.series].append(each)
        arrived = {each.meter for each in readings}
        parts = []
        for name, own in by_series.items():
            # A meter that has sent only other quantities, such as no export, is not waited for.
            expected = {*before.get(name, ()), *(each.meter for each in own)}
            expected |= members.keys() - arrived
            if source.add_up and not source.columns.keys() <= QUANTITIES.keys():
                expected |= {
                    source.meter_of(key, name)
                    for key, names in source.columns.items()
                    if name in names and key not in {each.power.label for each in own}
                }
                if len(expected) == 1 and not source.take_turns:
                    raise SourceError(
                        f"{self.file}: add_up finds only the meter {own[0].meter!r}. "
                        "Give each meter a column name of its own, and list them in columns."
                    )
            self._seen[name] = sorted({*before.get(name, ()), *(each.meter for each in own)})
            total, lacking = add_up(own, expected, members, self._market.timezone)
            warnings += [f"{source.label}: {warning}" for warning in lacking]
            if len(expected) > 1:  # One stuck meter does not show in the total.
                warnings += [
                    f"{source.label}: meter {each.meter} {cause}. Check the meter."
                    for each in own
                    if each.power.label not in ("export", "self_consumption")
                    and not (source.add_up and _may_rest(each, source))
                    and (
                        cause := flat_line(
                            each.power.start_s, each.power.minutes, each.power.values
                        )
                    )
                ]
            keep = ~np.isnan(total.values)
            if total.values.size and expected - set(before.get(name, ())):
                keep |= _is_stored(total, store)  # Those totals lacked the new meter.
            total = total.take(np.flatnonzero(keep))
            if keep.any():
                parts.append(to_part(total, name, source, self._market, self.file))
        if not parts:
            return []
        return [Delivery(source.label, self.file, self.digest, self._settings, to_frame(parts))]

    def remember(self) -> None:
        self._roll.add(self._seen)


def _may_rest(readings: MeterReadings, source: Source) -> bool:
    """A tariff's register stands still outside its hours, and one of export may for months."""
    return bool(readings.power.samples) or readings.power.label in source.flip_sign


def _is_stored(total: Labelled, store: SeriesStore) -> np.ndarray:
    minutes = int(total.minutes[0])
    slots = (total.start_s - total.start_s[0]) // (60 * minutes)
    grid = Grid(datetime.fromtimestamp(int(total.start_s[0]), UTC), minutes, int(slots[-1]) + 1)
    known = store.history((total.label,), grid.start, grid.end).as_of(END_OF_TIME)
    return np.asarray(~np.isnan(known.values(total.label, grid))[slots])
