"""What one ingest read of a series, and the wording of a warning about it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexbid.arrays import Bools, Floats, Ints
from flexbid.sources.plausibility import utc_text


@dataclass(frozen=True)
class Arrivals:
    """The known values in order of time."""

    series: str
    start_s: Ints
    minutes: Ints
    values: Floats
    files: Sequence[str]
    file_numbers: Ints

    def warning(self, is_doubtful: Bools, unit: str, cause: str, remedy: str) -> str:
        """One line for all doubtful values, so that a folder of a thousand files gives one."""
        first, others = int(is_doubtful.argmax()), int(is_doubtful.sum()) - 1
        files = len({self.files[number] for number in np.unique(self.file_numbers[is_doubtful])})
        more = f" and in {others:,} more period{'s' * (others > 1)}" if others else ""
        more += f" of {files:,} files" if files > 1 else ""
        return (
            f"{self.files[self.file_numbers[first]]}: {self.series!r} {cause}: "
            f"{self.values[first]:g} {unit} at {utc_text(self.start_s[first])}{more}. "
            f"It is stored as published. {remedy}"
        )


def arrivals_of(
    readings: Sequence[tuple[str, pd.DataFrame]], wanted: Collection[str]
) -> Iterator[Arrivals]:
    """`readings` pairs each file with its rows."""
    if not readings:
        return
    files = [file for file, _ in readings]
    columns = ["series", "period_start", "period_minutes", "value", "vintage", "revision"]
    rows = pd.concat([own[columns] for _, own in readings], ignore_index=True)
    rows["file"] = np.repeat(np.arange(len(files)), [len(own) for _, own in readings])
    rows = rows[rows["series"].isin(wanted)]
    for series, own in rows.groupby("series"):
        # What a later revision or file has already corrected is no cause for a warning.
        own = own.sort_values(["period_start", "revision"], kind="stable")
        own = own.drop_duplicates(["period_start", "vintage"], keep="last").dropna(subset="value")
        if len(own):
            yield Arrivals(
                str(series),
                pd.DatetimeIndex(own["period_start"]).as_unit("s").asi8,
                own["period_minutes"].to_numpy(np.int64),
                own["value"].to_numpy(np.float64),
                files,
                own["file"].to_numpy(np.int64),
            )
