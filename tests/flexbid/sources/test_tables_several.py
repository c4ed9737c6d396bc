"""Files with several tables, and times as loggers write them."""

import json
from zoneinfo import ZoneInfo

import pytest

from flexbid.errors import SourceError
from flexbid.sources.settings import Source
from flexbid.sources.tables import read_table

TIMES = ["2025-01-15T10:00Z", "2025-01-15T10:15Z"]
START_S = 1_736_935_200


def read(text, **keys):
    found = read_table(text.encode(), "t", Source(path="t", **keys), ZoneInfo("UTC"))
    return {s.label: (int(s.start_s[0]) - START_S, s.values.tolist()) for s in found.series}


def test_sheet_chooses_among_the_tables_of_a_text_file():
    text = "Made,By\n2025-02-01,me\nTime zone: UTC\n\n"
    text += "time,a kW\n2025-01-15 10:00,1\n2025-01-15 10:15,2\n\n"
    text += "time,a kW,b kW\n2025-01-15 11:00,3,5\n2025-01-15 12:00,4,6\n"
    with pytest.raises(SourceError, match=r'line 9.*sheet = "1" to "2"'):
        read(text)
    assert read(text, sheet="1") == {"a kW": (0, [1, 2])}
    assert read(text, sheet="2") == {"a kW": (3600, [3, 4]), "b kW": (3600, [5, 6])}


def test_series_column_holds_for_the_tables_that_have_it():
    strings = [{"array": 1, "kW": 2}, {"array": 2, "kW": 3}]
    text = json.dumps([{"time": time, "grid kW": 9, "arrays": strings} for time in TIMES])
    expected = {"grid kW": (0, [9, 9]), "1": (0, [2, 2]), "2": (0, [3, 3])}
    assert read(text, series_column="array") == expected


def test_unix_milliseconds_need_not_be_whole_seconds():
    rows = [[1000 * (START_S + 900 * n) + 29, n + 1.5, 1] for n in range(2)]
    assert read(json.dumps({"tuples": rows}), unit="W")["column 2"] == (0, [1.5, 2.5])


def test_hh_numbers_the_periods_of_a_date():
    text = "date,HH,kW\n" + "".join(f"20250115,{hour},{hour}\n" for hour in range(1, 25))
    assert read(text, timezone="UTC") == {"kW": (-36_000, list(range(1, 25)))}
