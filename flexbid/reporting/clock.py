"""A delivery day as a plot's axis."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from flexbid.history import epoch_s
from flexbid.reporting.parts import Trace, axis, label, points

_HOUR_S = 3600


@dataclass(frozen=True)
class DayAxis:
    """Positions are hours elapsed and labels are market time, so a 25-hour day does not fold."""

    day: date
    timezone: str

    def _midnight(self, days_later: int = 0) -> pd.Timestamp:
        naive = pd.Timestamp(self.day + timedelta(days_later))
        return naive.tz_localize(self.timezone, ambiguous=True, nonexistent="shift_forward")

    @cached_property
    def _start_s(self) -> float:
        return self._midnight().timestamp()

    @cached_property
    def _form(self) -> str:
        return "%H:%M" if self.hours(self._midnight(1)) == 24 else "%H:%M %Z"

    def hours(self, instant: pd.Timestamp) -> float:
        return (instant.timestamp() - self._start_s) / _HOUR_S

    def time(self, instant: pd.Timestamp) -> str:
        """The clock time, with the zone's name on a day when clocks change."""
        return self._time_at(instant.timestamp())

    def _time_at(self, instant_s: float) -> str:
        return datetime.fromtimestamp(instant_s, ZoneInfo(self.timezone)).strftime(self._form)

    def layout(self) -> dict[str, Any]:
        marks = pd.date_range(self._midnight(), self._midnight(1), freq="h")
        marks = marks[marks.hour % 3 == 0]
        return axis(
            f"Market time ({label(self.timezone)})",
            tickvals=[self.hours(mark) for mark in marks],
            ticktext=[self.time(mark).replace(" ", "<br>") for mark in marks],
            range=[0, self.hours(self._midnight(1))],
            zeroline=False,
        )

    def ends(self, rows: pd.DataFrame, column: str, name: str, **line: Any) -> Trace:
        """For a state, which is given at each period's end and changes steadily in between."""
        ends_s = epoch_s(rows["period_start"]) + 60 * rows["period_minutes"].to_numpy()
        return self.steps(rows, column, name, **line) | {
            "x": points((ends_s - self._start_s) / _HOUR_S),
            "y": points(rows[column]),
            "text": [self._time_at(end_s) for end_s in ends_s.tolist()],
        }

    def steps(self, rows: pd.DataFrame, column: str, name: str, **line: Any) -> Trace:
        """Each value held from its period's start to its end."""
        starts_s = epoch_s(rows["period_start"])
        starts = (starts_s - self._start_s) / _HOUR_S
        ends = starts + rows["period_minutes"].to_numpy(float) / 60
        x: list[float] = []
        y: list[float] = []
        text: list[str] = []
        for n, (start, value) in enumerate(zip(starts_s.tolist(), rows[column], strict=True)):
            if n and starts[n] > ends[n - 1] + 1e-6:  # Missing periods stay a gap.
                x, y, text = [*x, ends[n - 1]], [*y, np.nan], [*text, ""]
            x += [starts[n], ends[n]]
            y += [value, value]
            text += [self._time_at(start)] * 2
        return {
            "name": label(name),
            "x": points(x),
            "y": points(y),
            "text": text,
            "mode": "lines",
            "line": {"width": 1.8, **line},
            "hovertemplate": "%{text}: %{y:,.2f}",
        }
