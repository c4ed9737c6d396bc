"""Whether a series is of the kind that its assets read, which only the file may show."""

from collections.abc import Sequence

import pandas as pd

from flexbid.errors import SourceError
from flexbid.inputs import Reads
from flexbid.sources.units import POWER_UNIT, PRICE_UNIT, SHARE_UNIT, STORED_UNIT, base_unit

Use = tuple[str, str, str, Reads]
"""An asset's name, its key, the series that the key names, and what it stands for."""


def fits(unit: str, wanted: str) -> bool:
    return base_unit(unit) == wanted or (base_unit(unit), wanted) == (PRICE_UNIT, POWER_UNIT)


def refuse_unfit(readings: pd.DataFrame, file: str, uses: Sequence[Use]) -> None:
    kinds = readings[["series", "unit"]].assign(is_daily=readings["period_minutes"] > 60)
    for name, unit, is_daily in kinds.drop_duplicates().itertuples(index=False):
        for asset, key, series, wanted in uses:
            if series != name or key.startswith("driver"):
                continue
            use = f"asset {asset!r} reads it as its {key}"
            is_level = wanted.unit in (SHARE_UNIT, STORED_UNIT)  # The configuration checks these.
            if not (fits(unit, wanted.unit) or (is_level and unit == POWER_UNIT)):
                raise SourceError(
                    f"{file}: {series!r} is in {unit}, but {use}. "
                    "Correct columns in [[sources]], or list the series under drivers."
                )
            # Spread evenly, a day's total would be settled as if it had been metered that way.
            if is_daily and not wanted.daily:
                raise SourceError(
                    f"{file}: {series!r} has one value a day, but {use}. "
                    "Export hourly or finer data, or list the series under drivers."
                )
