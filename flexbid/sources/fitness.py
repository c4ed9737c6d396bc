"""Whether a series is of the kind that its assets read, which only the file may show."""

from collections.abc import Sequence

import pandas as pd

from flexbid.errors import SourceError
from flexbid.sources.units import DRIVER_UNITS, SHARE_UNIT

_SHARE_KEYS = ("availability", "state_of_charge")
_DAILY_KEYS = ("availability",)


def refuse_unfit(readings: pd.DataFrame, file: str, uses: Sequence[tuple[str, str, str]]) -> None:
    """`uses` lists an asset's name, its key and the series that the key names."""
    is_special = readings["unit"].isin([*DRIVER_UNITS, SHARE_UNIT])
    is_daily = readings["period_minutes"] > 60
    if not (is_special.any() or is_daily.any()):
        return
    for asset, key, series in uses:
        if key.startswith("driver"):
            continue
        is_own, use = readings["series"] == series, f"asset {asset!r} reads it as its {key}"
        for unit in readings["unit"][is_own & is_special].unique():
            if not (unit == SHARE_UNIT and key in _SHARE_KEYS):
                raise SourceError(
                    f"{file}: {series!r} is in {unit}, but {use}. "
                    "Correct columns in [[sources]], or list the series under drivers."
                )
        # Spread evenly, a day's total would be settled as if it had been metered that way.
        if key not in _DAILY_KEYS and (is_own & is_daily).any():
            raise SourceError(
                f"{file}: {series!r} has one value a day, but {use}. "
                "Export hourly or finer data, or list the series under drivers."
            )
