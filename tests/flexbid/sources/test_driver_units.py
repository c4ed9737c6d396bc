"""Weather, shares, plain numbers and daily values, from the bytes of a file to readings."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from flexbid.errors import SourceError
from flexbid.grid import Grid
from flexbid.history import END_OF_TIME, History
from flexbid.market.calendar import Market, MarketSettings
from flexbid.sources.files import read_file
from flexbid.sources.settings import Source

MARKET = Market(MarketSettings(preset="omie"))
SPRING = "date,x\n2025-03-29,24\n2025-03-30,46\n2025-03-31,72\n"


def read(text, **keys):
    keys = {"path": "a.csv", "known_at": "D-1 11:00", "columns": {"x": "x"}} | keys
    return read_file(text.encode(), "a.csv", Source.model_validate(keys), MARKET)


def half_hours(header, cells):
    return f"time,{header}\n2025-06-01T10:00Z,{cells}\n2025-06-01T10:30Z,{cells}\n"


def first(rows):
    return rows["value"][0], rows["unit"][0]


def utc(text):
    return pd.Timestamp(text, tz="UTC")


@pytest.mark.parametrize(
    ("unit", "given", "value", "base"),
    [
        ("C", -5, -5, "degC"),
        ("°F", 50, 10, "degC"),
        ("K", 293.15, 20, "degC"),
        ("W/m²", 400, 400, "W/m2"),
        ("kW/m2", 0.4, 400, "W/m2"),
        ("Wh/m2", 200, 400, "W/m2"),
        ("kWh/m^2", 0.2, 400, "W/m2"),
        ("J m**-2", 720000, 400, "W/m2"),
        ("MJ/m2", 0.72, 400, "W/m2"),
        ("J/cm2", 72, 400, "W/m2"),
        ("kW-hr/m^2/day", 4.8, 200, "W/m2"),
        ("m s-1", 7, 7, "m/s"),
        ("km/h", 36, 10, "m/s"),
        ("knots", 36, 18.52, "m/s"),
        ("mph", 100, 44.704, "m/s"),
        ("%", 40, 0.4, "share"),
    ],
)
def test_a_unit_is_taken_from_the_entry_the_header_or_a_column(unit, given, value, base):
    for rows in (
        read(half_hours("x", given), unit=unit),
        read(half_hours(f"temp [{unit}]", given), columns={"temp": "x"}),
        read(half_hours("x,unit", f"{given},{unit}")),
    ):
        assert first(rows) == (pytest.approx(value), base)


@pytest.mark.parametrize(
    ("header", "value", "base"),
    [
        ("temp_f", 10, "degC"),
        ("Außentemperatur in ºC", 50, "degC"),
        ("ghi_wh_m2", 100, "W/m2"),
        ("wind_speed_ms", 50, "m/s"),
        ("wind_speed_10m (mp/h)", 22.352, "m/s"),
        ("cloud_pct", 0.5, "share"),
    ],
)
def test_headers_without_square_brackets(header, value, base):
    rows = read(half_hours(header, 50), columns={header: "x"})
    assert first(rows) == (pytest.approx(value), base)


def test_a_unit_beside_each_number():
    assert first(read(half_hours("x", "36 km/h"))) == (pytest.approx(10), "m/s")


@pytest.mark.parametrize("header", ["Phase (C)", "building_k", "Temple F", "load_90_pct", "a_kn"])
def test_a_power_that_only_looks_like_weather_stays_a_power(header):
    assert first(read(half_hours(header, 500), unit="kW", columns={header: "x"})) == (0.5, "MW")


def test_a_stated_power_beats_a_letter_that_could_be_a_temperature():
    assert first(read(half_hours("Temp kW C", 500), columns={"Temp kW C": "x"})) == (0.5, "MW")


@pytest.mark.parametrize("header", ["Phase (C)", "T1 C"])
def test_a_letter_alone_is_no_temperature(header):
    with pytest.raises(SourceError, match="states no unit"):
        read(half_hours(header, 5), columns={header: "x"})


def test_a_short_name_means_the_power_where_weather_shares_it():
    rows = read(half_hours("Wind [m/s],Wind [MW]", "7,3"), columns={"Wind": "x"})
    assert first(rows) == (3, "MW")


def test_columns_of_different_units_in_one_entry():
    rows = read(
        half_hours("t,wind (km/h),p [hPa],index,rise [%]", "50,18,990,-3,400"),
        unit="number",
        units={"t": "F"},
        columns={name: name for name in ("t", "wind", "p", "index", "rise")},
    ).drop_duplicates("series")
    assert rows["value"].tolist() == pytest.approx([10, 5, 990, -3, 400])
    assert rows["unit"].tolist() == ["degC", "m/s", "number", "number", "number"]


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (half_hours("x [°F]", 5), {"unit": "C"}, "is in degF, but unit is set to degC"),
        (half_hours("x [m/s]", 5), {"unit": "MW"}, "is in m/s, but unit is set to MW"),
        (half_hours("x [%]", 400), {}, 'takes "number"'),
        (half_hours("x [°C]", 5), {"columns": {"x": "price.day_ahead"}}, "is a price"),
        (half_hours("x [°C]", 5), {"add_up": True}, "values in degC do not add up"),
        (SPRING, {"unit": "MWh", "add_up": True}, "daily values are not added up"),
        (SPRING, {"unit": "EUR/MWh", "columns": {"x": "price.day_ahead"}}, "one value a day"),
        ("date,x\n2025-01-01,1\n2025-02-01,2\n", {"unit": "C"}, "1440 for daily values"),
        ("date,x\n2025-01-01,1\n", {"unit": "C"}, "1440 for daily values"),
        (half_hours("x", 5), {"unit": "C", "period_minutes": 1440}, "is not midnight"),
        (SPRING.replace("date", "end date"), {"unit": "C"}, "Set stamp"),
        (SPRING + "2025-03-31,1\n", {"unit": "C"}, "differs from the value for that period"),
    ],
)
def test_refusals_name_the_cause(text, keys, cause):
    with pytest.raises(SourceError, match=cause):
        read(text, **keys)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"units": {"y": "C"}}, "'y' is not in columns"),
        ({"flip_sign": ["y"]}, "'y' is no column or series"),
        ({"period_minutes": 120}, "1440 for daily values"),
        ({"unit": "furlongs"}, "not a known unit"),
    ],
)
def test_wrong_settings(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        read("", **keys)


def test_a_days_energy_is_spread_over_its_23_or_25_hours():
    rows = read(SPRING, unit="MWh")
    assert rows["period_minutes"].tolist() == [1440, 1380, 1440]
    assert rows["value"].tolist() == [1, 2, 3]
    assert rows["period_start"][2] == utc("2025-03-30 22:00")
    rows = read("date,x\n26.10.2025,5\n", unit="kWh/m2", period_minutes=1440)
    assert (rows["period_minutes"][0], rows["value"][0]) == (1500, 200)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("date,x\n2025-03-30 00:00:00,46\n2025-03-31 00:00:00,72\n", {}),
        ("date,x\n2025-03-31,46\n2025-04-01,72\n", {"stamp": "end"}),
        ("from,to,x\n2025-03-30,2025-03-31,46\n2025-03-31,2025-04-01,72\n", {}),
        ("year,month,day,x\n2025,3,30,46\n2025,3,31,72\n", {}),
        ("time,x\n2025-03-29T23:00Z,46\n2025-03-30T22:00Z,72\n", {"period_minutes": 1440}),
        ("time,period_minutes,x\n2025-03-29T23:00Z,1380,46\n2025-03-30T22:00Z,1440,72\n", {}),
    ],
)
def test_ways_to_write_days(text, keys):
    rows = read(text, unit="MWh", **keys)
    assert rows["value"].tolist() == [2, 3]
    assert rows["period_start"][0] == utc("2025-03-29 23:00")


def test_a_day_further_east_is_not_known_a_day_early():
    rows = read(SPRING, unit="C", timezone="Europe/Helsinki")
    assert rows["period_start"][0] == utc("2025-03-28 22:00")
    assert rows["published_at"][0] == utc("2025-03-28 10:00")


def test_a_day_whose_midnight_is_skipped():
    rows = read(SPRING, unit="C", timezone="Atlantic/Azores")
    assert rows["period_minutes"].tolist() == [1440, 1380, 1440]


def history_of(rows):
    return History(rows.assign(known_at=rows["published_at"]))


@pytest.mark.parametrize("minutes", [5, 15, 60])
def test_history_serves_days_on_any_grid_once_they_are_known(minutes):
    history, per_hour = history_of(read(SPRING, unit="C")), 60 // minutes
    grid = Grid(utc("2025-03-29 22:00"), minutes, 25 * per_hour)
    early = history.as_of(utc("2025-03-30 08:59")).values("x", grid)
    np.testing.assert_array_equal(early, np.repeat([24, *[46] * 23, np.nan], per_hour))
    assert history.as_of(utc("2025-03-30 09:00")).values("x", grid)[-1] == 72


def test_a_revised_day_changes_the_digest_of_its_afternoon():
    span = utc("2025-03-30 12:00"), utc("2025-03-30 18:00")
    before, after = (
        history_of(read(text, unit="C")).as_of(END_OF_TIME).digest(["x"], *span)
        for text in (SPRING, SPRING.replace("46", "47"))
    )
    assert before != after
