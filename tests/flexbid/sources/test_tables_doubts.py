"""What a table leaves open is refused with its remedy, and what it settles is read."""

import re
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from flexbid.errors import SourceError
from flexbid.sources.settings import Source
from flexbid.sources.tables import read_table
from flexbid.sources.text import decode
from flexbid.sources.units import stated_unit

LOCAL = {"timezone": "Europe/Madrid"}
TWO = "2025-01-15T10:00Z,1\n2025-01-15T11:00Z,2\n"


def read(text, **settings):
    source = Source(path="t.csv", **settings)
    return read_table(text.encode(), "t.csv", source, ZoneInfo("Europe/Madrid")).series


def hours(day, numbers, name="hour"):
    return f"date,{name},mw\n" + "".join(f"{day},{number},1\n" for number in numbers)


def stamped(times):
    return "time,mw\n" + "".join(f"{time},{at}\n" for at, time in enumerate(times))


def utc(series):
    return series.start_s.astype("M8[s]").astype("M8[m]").astype(str).tolist()


@pytest.mark.parametrize(
    ("text", "message", "remedy", "first"),
    [
        (
            stamped(["01/02/2025 10:00Z", "01/02/2025 11:00Z"]),
            "line 2.*day and month",
            {"date_order": "mdy"},
            "2025-01-02T10:00",
        ),
        (
            stamped(["2025-01-15 10:00", "2025-01-15 11:00"]),
            "line 2.*no time zone",
            LOCAL,
            "2025-01-15T09:00",
        ),
        (
            "time;mw\n2025-01-15T10:00Z;1.234\n2025-01-15T11:00Z;987\n",
            "line 2.*thousands",
            {"decimal": ","},
            "2025-01-15T10:00",
        ),
        (
            stamped(["2025-01-15T10:00Z"]),
            "line 2.*length",
            {"period_minutes": 15},
            "2025-01-15T10:00",
        ),
        (
            stamped(pd.date_range("2025-01-15 00:15Z", periods=96, freq="15min")),
            "line 2.*ends",
            {"stamp": "end"},
            "2025-01-15T00:00",
        ),
        (
            hours("2025-01-15", range(1, 9), "hour (UTC)"),
            "line 2.*from 0 or from 1",
            {"first_period": 0},
            "2025-01-15T01:00",
        ),
        (
            hours("2025-01-15", range(1, 41), "period (UTC)"),
            "line 2.*incomplete",
            {"period_minutes": 15},
            "2025-01-15T00:00",
        ),
    ],
    ids=["date order", "zone", "decimal", "length", "stamp", "first period", "partial day"],
)
def test_the_named_setting_resolves_the_doubt(text, message, remedy, first):
    with pytest.raises(SourceError, match=f"t.csv, {message}.*{next(iter(remedy))}"):
        read(text)
    assert utc(read(text, **remedy)[0])[0] == first


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("time,mw\n" + TWO + "2025-01-15T10:00Z,3\n", {}, "line 4.*differs.*line 2"),
        (stamped(f"2024-10-27 0{h}:00" for h in range(5)), LOCAL, "line 4.*has it once"),
        (stamped(f"2024-10-27 0{h}:00" for h in (2, 0, 3, 2, 1)), LOCAL, "order of rows"),
        (hours("2024-10-27", range(1, 25)), LOCAL, "line 4.*has it once"),
        (hours("2024-03-31", range(1, 25)), LOCAL, "line 25.*past the end"),
        (stamped(f"2024-03-31 0{h}:00" for h in range(5)), LOCAL, "line 4.*does not exist"),
        ("time,mw\n" + TWO + "2025-01-15T1", {}, "line 4.*cut short"),
        ("time,mw\n" + TWO + '2025-01-15T12:00Z,"3', {}, "line 4.*cut short"),
        ("time,mw\n" + "2025-01-15T10:00Z,1.50\n" * 9 + "2025-01-15T11:00Z,1", {}, "line 11.*cut"),
        ("time,mw\n" + TWO + "2025-01-15T12:00Z,3,5\n", {}, "line 4.*3 fields"),
        ("time,mw\nbroken,0\n" + TWO, {}, "line 2.*not a time"),
        ("time,load [kW]\n" + TWO, {"unit": "MW"}, "line 1.*in kW, but unit is set to MW"),
        ("time,p (DKK/MWh)\n" + TWO, {"columns": {"p (DKK/MWh)": "a"}}, "is in DKK"),
        ("time,loads\n" + TWO, {"columns": {"load": "a"}}, "line 1.*Did you mean 'loads'"),
        (stamped(["2025-01-15T00:00Z", "2025-01-16T00:00Z"]), {}, "longer than an hour"),
        ("", {}, "empty"),
    ],
    ids=lambda value: value[-20:] if isinstance(value, str) else "",
)
def test_refusals(text, settings, message):
    with pytest.raises(SourceError, match=message):
        read(text, **settings)


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\ntime;mw\n2025-01-15T10:00Z;1\n2025-01-15T11:00Z;2",
        "# Exported 2025-02-01\ntime,mw\n" + TWO + "# end\nTotal,3\n",
        "time,mw\n" + TWO + "time,mw\n" + TWO,
        ",time,mw\n0,2025-01-15T10:00Z,1\n1,2025-01-15T11:00Z,2\n",
        "time,load\n,MW\n" + TWO,
        "time,load\n2025-01-15T10:00Z,1 MW\n2025-01-15T11:00Z,2 MW\n",
        "Time zone: UTC\ntime,mw\n15. Januar 2025 10:00,1\n15. Januar 2025 11:00,2\n",
        "time (Etc/GMT-1),mw\n2025-01-15 11:00,1\n2025-01-15 12:00,2\n",
        "time (UTC+1),mw\n2025-01-15 11:00,1\n2025-01-15 12:00,2\n",
        "year,month,day,time (UTC),mw\n2025,1,15,10:00,1\n2025,1,15,11:00,2\n",
        "time               mw\n2025-01-15 10:00Z   1\n2025-01-15 11:00Z   2\n",
        "series,period_start,period_minutes,value,unit\n"
        "a,2025-01-15T10:00:00Z,60,1.000,MW\na,2025-01-15T11:00:00Z,60,2.000,MW\n",
    ],
    ids=lambda text: text[:16],
)
def test_untidy_tables_give_the_same_series(text):
    [series] = read(text)
    assert utc(series) == ["2025-01-15T10:00", "2025-01-15T11:00"]
    assert (series.values.tolist(), series.minutes.tolist(), series.unit) == (
        [1, 2],
        [60, 60],
        "MW",
    )


def test_columns_match_whatever_their_case_and_spaces():
    [series] = read("time, Site  LOAD [kW] \n" + TWO, columns={"site load": "a"})
    assert (series.label, series.unit) == ("site load", "kW")


@pytest.mark.parametrize(
    ("day", "numbers"),
    [
        ("2024-03-31", [0, 1, *range(3, 24)]),
        ("2024-03-31", [1, 2, *range(4, 25)]),
        ("2024-10-27", [0, 1, 2, *range(2, 24)]),
    ],
)
def test_hours_may_follow_the_clock(day, numbers):
    [series] = read(hours(day, numbers), **LOCAL)
    starts = pd.date_range(day, periods=len(numbers), freq="h", tz="Europe/Madrid")
    assert series.start_s.tolist() == starts.as_unit("s").asi8.tolist()


def test_the_first_24_quarter_hours_are_not_taken_for_a_day():
    text = hours("2025-10-01", range(1, 97), "period") + hours("2025-10-02", range(1, 25), "period")
    with pytest.raises(SourceError, match=r"line 99.*period_minutes"):
        read(text, **LOCAL)


def test_periods_may_shorten_at_a_date_and_a_gap_stretches_none():
    hourly = pd.date_range("2025-09-30", periods=24, freq="h", tz="Europe/Madrid")
    quarters = pd.date_range("2025-10-01", periods=288, freq="15min", tz="Europe/Madrid")
    quarters = quarters[(quarters.day != 2) | (quarters.minute == 0)].delete([5, 6, 7])
    [series] = read(stamped([*hourly, *quarters]))
    assert series.minutes.tolist() == [60] * 24 + [15] * len(quarters)


def test_an_end_may_be_written_on_the_wrong_day_at_a_clock_change():
    text = (
        "start,end,mw\n2024-03-31 01:45,2024-03-30 02:00,1\n2024-03-31 03:00,2024-03-31 03:15,2\n"
    )
    assert read(text, **LOCAL)[0].minutes.tolist() == [15, 15]


def test_the_last_version_is_read_with_its_own_publication_time():
    rows = [("12:00", 1), ("14:00", 2), ("15:00", 2)]
    text = "".join(f"2025-01-15T10:00Z,2025-01-14T{at}Z,{value}\n" for at, value in rows)
    [series] = read("time,known_at,mw\n" + text, period_minutes=60)
    assert series.values.tolist() == [2]
    assert series.published_s.tolist() == [pd.Timestamp("2025-01-14T14:00Z").timestamp()]


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        *(
            ("AE_kWh", "kWh"),
            ("load_mw", "MW"),
            ("long_eur_mwh", "EUR/MWh"),
            ("c€/kWh", "cent/kWh"),
        ),
        *(("Price [€/MWh] Original", "EUR/MWh"), ("SpotPriceEUR", "EUR/MWh"), ("loadMW", "MW")),
        *(("price_eur", None), ("price per MWh", None), ("Park 20 MW", None), ("flow", None)),
    ],
)
def test_units_in_headers(header, unit):
    assert stated_unit(header) == unit


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_decoding(encoding):
    assert decode("Energía;Año\r\n1;2\r\n".encode(encoding), "t") == "Energía;Año\n1;2\n"


def test_damaged_files_are_refused():
    with pytest.raises(SourceError, match=re.escape("t, line 2")):
        decode("a\nbc".encode("utf-16")[:-1], "t")
    for content in (b"PAR1 and no more", b"PK\x03\x04 and no more"):
        with pytest.raises(SourceError, match="cut short"):
            read_table(content, "t", Source(path="t"), ZoneInfo("UTC"))


@pytest.mark.parametrize(
    "text",
    [
        "# time in UTC, local in Asia/Tokyo\ntime,local,mw\n"
        "2025-01-15 10:00,2025-01-15 19:00,1\n2025-01-15 11:00,2025-01-15 20:00,2\n",
        "# Export time in Asia/Tokyo\nExport time,start,mw\n"
        "2025-02-01 09:00,2025-01-15 11:00,1\n2025-02-01 09:00,2025-01-15 12:00,2\n",
        "time,local time,mw\n"
        "2025-01-15 10:00,2025-01-15 11:00,1\n2025-01-15 11:00,2025-01-15 12:00,2\n",
        *(
            stamped([f"15.01.2025 {h}:00 - 15.01.2025 {h + 1}:00 {zone}" for h in (at, at + 1)])
            for zone, at in (("(UTC)", 10), ("(CET/CEST)", 11), ("EET", 12), ("(UTC+03:00)", 13))
        ),
        stamped(["2025-01-15 19:00 Asia/Tokyo", "2025-01-15 20:00 Asia/Tokyo"]),
        *(
            stamped([spelling.format(hour) for hour in (11, 12)])
            for spelling in ("20250115:{}00", "20250115{}", "20250115T{}0000", "2025-01-15T{}")
        ),
        stamped(["20250115T100000Z", "20250115T110000Z"]),
        "date,time,mw\n20250115,1100,1\n20250115,1200,2\n",
    ],
    ids=range(14),
)
def test_each_column_has_its_own_zone_and_spelling(text):
    assert utc(read(text, **LOCAL)[0]) == ["2025-01-15T10:00", "2025-01-15T11:00"]


def test_a_timezone_that_is_not_used_is_reported():
    text = ("time (UTC),mw\n" + TWO.replace("Z", "")).encode()
    for timezone, count in (("Europe/Madrid", 1), ("Europe/Lisbon", 0)):
        found = read_table(text, "t", Source(path="t", timezone=timezone), ZoneInfo("UTC"))
        assert sum("is not used" in warning for warning in found.warnings) == count


def test_a_time_within_each_hour_stands_for_that_hour():
    [series] = read(stamped(f"20250115:{hour}10Z" for hour in range(10, 14)))
    assert (utc(series)[0], series.minutes.tolist()) == ("2025-01-15T10:00", [60] * 4)
