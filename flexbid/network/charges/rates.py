"""A meter's charges over some periods, and what its power costs at them."""

from dataclasses import dataclass, replace
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from flexbid.arrays import Floats
from flexbid.grid import Grid
from flexbid.history import Known
from flexbid.network.charges.calendar import scheduled_eur_mwh
from flexbid.network.charges.settings import NetworkTariff

_DAYS_BACK = (7, 1, 2, 3, 4, 5, 6, 14)  # A tariff follows the week more than the day before.


@dataclass(frozen=True)
class Charged:
    """By period; NaN where a reading or a charge is missing."""

    import_mwh: Floats
    export_mwh: Floats
    month_peak_mw: Floats
    import_eur: Floats
    export_eur: Floats
    peak_eur: Floats
    grid_eur: Floats


@dataclass(frozen=True)
class GridRates:
    """By period."""

    hours: Floats
    import_eur_mwh: Floats
    export_eur_mwh: Floats
    peak_eur_mw: float = 0.0
    peak_mw: float = 0.0
    """The month's peak before the first period."""

    @classmethod
    def of(
        cls, tariff: NetworkTariff, grid: Grid, zone: ZoneInfo, known: Known, peak_mw: float = 0.0
    ) -> "GridRates":
        """NaN where a series has no value."""
        imports, exports = (
            eur_mwh + (known.values(series, grid) if series else 0.0)
            for eur_mwh, series in zip(
                scheduled_eur_mwh(tariff, grid, zone),
                (tariff.import_series, tariff.export_series),
                strict=True,
            )
        )
        hours = np.full(grid.size, grid.hours)
        return cls(hours, imports, exports, tariff.peak_eur_mw_month, peak_mw)

    def charged(self, power_mw: Floats) -> Charged:
        """A period pays for as much as it raises the peak, so a month adds up to its charge."""
        import_mwh, export_mwh = ((side * power_mw).clip(min=0) * self.hours for side in (1, -1))
        peaks_mw = np.fmax.accumulate(np.append(self.peak_mw, power_mw))
        peak_eur = np.where(np.isnan(power_mw), np.nan, np.diff(peaks_mw) * self.peak_eur_mw)
        import_eur = import_mwh * self.import_eur_mwh + 0.0
        export_eur = export_mwh * self.export_eur_mwh + 0.0
        return Charged(
            *(import_mwh + 0.0, export_mwh + 0.0),
            peaks_mw[1:] if self.peak_eur_mw else np.full(power_mw.size, np.nan),
            *(import_eur, export_eur, peak_eur, import_eur + export_eur + peak_eur),
        )


def expected_rates(
    tariff: NetworkTariff, grid: Grid, zone: ZoneInfo, known: Known, due: int
) -> tuple[GridRates, list[str]]:
    """To plan on, with a note for each series that lacks any of the first `due` periods."""
    charges, notes = scheduled_eur_mwh(tariff, grid, zone), []
    for side, series in enumerate((tariff.import_series, tariff.export_series)):
        if series is None:
            continue
        values = known.values(series, grid)
        is_late = np.isnan(values[:due]).any()
        for days in _DAYS_BACK if np.isnan(values).any() else ():
            then = (grid.start.astimezone(zone) - timedelta(days)).astimezone(grid.start.tzinfo)
            values = np.where(
                np.isnan(values), known.values(series, replace(grid, start=then)), values
            )
        if is_late:
            how = "without it" if np.isnan(values[:due]).any() else "on its earlier days"
            notes.append(
                f"the network charge {series} is not known for every period: planned {how}"
            )
        charges[side] += np.nan_to_num(values)
    hours = np.full(grid.size, grid.hours)
    return GridRates(hours, charges[0], charges[1], tariff.peak_eur_mw_month), notes
