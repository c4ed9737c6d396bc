import json

import pandas as pd
import pytest

from flexbid.errors import SourceError
from tests.flexbid.sources.test_meter import CUPS, HEADER, read

ZONE = "Europe/Madrid"


def curve(first, last, minutes, is_same_date, is_old_season=False):
    """Rows of date, end and number, and the points that they stand for."""
    starts = pd.date_range(first, last, freq=f"{minutes}min", tz=ZONE, inclusive="left")
    step, rows = pd.Timedelta(minutes=minutes), []
    for number, start in enumerate(starts):
        end = start.tz_localize(None) + step if is_old_season else start + step
        rows.append((f"{start if is_same_date else end:%Y/%m/%d}", f"{end:%H:%M}", number))
    return rows, [(start.timestamp(), minutes, n, 0) for n, start in enumerate(starts)]


def as_csv(rows):
    return [HEADER, *(f"{CUPS};{day};{end};{number};R" for day, end, number in rows)]


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("is_same_date", [True, False])
@pytest.mark.parametrize(
    ("first", "last"),
    [
        ("2026-02-02", "2026-02-03"),
        ("2026-02-02 21:00", "2026-02-03"),
        ("2026-02-02 23:00", "2026-02-04 07:00"),
        ("2026-02-02 23:00", "2026-02-03 01:00"),
        *((f"2025-{day}", f"2025-{end}") for day, end in [("03-29", "04-01"), ("10-25", "10-28")]),
        *(
            (f"2025-{d} 20:00", f"2025-{e} 06:00")
            for d, e in [("03-29", "03-30"), ("10-25", "10-26")]
        ),
        *(
            (f"2025-{d} 01:00", f"2025-{e} 06:00")
            for d, e in [("03-30", "03-31"), ("10-26", "10-27")]
        ),
    ],
)
def test_a_day_may_close_at_zero(first, last, is_same_date, minutes):
    for is_old_season in (True, False):
        rows, points = curve(first, last, minutes, is_same_date, is_old_season)
        for ordered in (rows, rows[::-1]):
            # Rows that open at 00:00 may be starts, unless that hour is dated the day before.
            is_doubtful = rows[0][1] == "00:00" and not is_same_date
            keys = {"stamp": "end"} if is_doubtful else {}
            assert read(as_csv(ordered), **keys)[0].points == points


def test_datadis_closes_a_day_at_zero():
    rows, _ = curve("2026-02-02", "2026-02-03", 60, True)
    records = [{"cups": CUPS, "date": d, "time": t, "consumptionKWh": n} for d, t, n in rows]
    [series] = read([json.dumps(records)])
    assert series.points[-1] == (pd.Timestamp("2026-02-02T22:00Z").timestamp(), 60, 23, 0)


def test_a_season_flag_does_not_move_the_closing_hour_by_a_day():
    [series, _] = read(f"{CUPS};2026/02/02 {end};0;5;0;" for end in ("22:00", "23:00", "00:00"))
    assert series.start_s[-1] == pd.Timestamp("2026-02-02T22:00Z").timestamp()


def test_rows_sorted_as_text_are_refused_until_midnight_is_24():
    rows, points = curve("2026-02-02", "2026-02-04", 60, True)
    lines = as_csv(sorted(rows))
    with pytest.raises(SourceError, match="write it as 24:00"):
        read(lines)
    assert read([line.replace("00:00", "24:00") for line in lines])[0].points == points
