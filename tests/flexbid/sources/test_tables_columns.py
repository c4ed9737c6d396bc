"""Which columns are series, what they are called and what their units are."""

import io
from zoneinfo import ZoneInfo

import pytest
from openpyxl import Workbook

from flexbid.errors import SourceError
from flexbid.sources.settings import Source
from flexbid.sources.tables import read_table
from flexbid.sources.units import stated_unit

TEN, ELEVEN = "2025-01-15T10:00Z", "2025-01-15T11:00Z"


def read(content, **settings):
    content = content.encode() if isinstance(content, str) else content
    found = read_table(content, "t.csv", Source(path="t.csv", **settings), ZoneInfo("UTC"))
    return {each.label: (each.unit, each.values.tolist()) for each in found.series}


def table(header, at_ten, at_eleven):
    rows = [f"{TEN},{row}" for row in at_ten.split()] + [f"{ELEVEN},{r}" for r in at_eleven.split()]
    return "\n".join([header, *rows, ""])


@pytest.mark.parametrize("name", ["meter", "site", "plant", "name", "Register", "meter [kW]"])
@pytest.mark.parametrize("readings", [(0, -0.5), (3, 4), (0, 0)])
def test_readings_are_values_whatever_their_column_is_called(name, readings):
    text = table(f"time,load_mw,{name}", f"1,{readings[0]}", f"2,{readings[1]}")
    assert [values for _, values in read(text).values()] == [[1, 2], list(readings)]


def test_numbers_that_tell_rows_of_one_time_apart_are_names():
    text = table("time,meter,kwh", "1,5 2,6", "1,7 2,8")
    assert read(text) == {"1": ("kWh", [5, 7]), "2": ("kWh", [6, 8])}


def test_readings_of_a_long_table_are_no_names():
    text = table("time,roof,meter,kwh", "a,0,5 b,1,6", "a,1,7 b,0,8")
    assert read(text)["a meter"] == (None, [0, 1])


def test_what_columns_names_is_a_value():
    text = table("time,kwh,meter,serial", "1,7,12345678", "2,7,12345678")
    found = read(text, columns={"meter": "a", "serial": "b"})
    assert found == {"meter": (None, [7, 7]), "serial": (None, [12345678] * 2)}


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        *((name, "101") for name in ("EAN", "MPAN", "MPRN", "Serial", "Meter Number", "postcode")),
        *(("MunicipalityNo", "101"), ("Zählernummer", "7"), ("x", "500000000001")),
        *(("x", '="42"'), ("x", "5.41449E+17"), ("OBIS", "1.8.0")),
    ],
)
def test_an_identifier_is_no_series(name, cell):
    assert read(table(f"time,{name},Volume", f"{cell},1", f"{cell},2")) == {
        "Volume": (None, [1, 2])
    }


@pytest.mark.parametrize("name", ["MPAN", "statistic_id", "register", "OBIS", "MunicipalityNo"])
def test_an_identifier_that_varies_is_the_key(name):
    text = table(f"time,{name},kwh", "101,1 147,2", "101,3 147,4")
    assert read(text) == {"101": ("kWh", [1, 3]), "147": ("kWh", [2, 4])}


def test_readings_under_a_name_like_an_identifier_are_values():
    text = "time,ID3,load_no,a\n"
    text += "".join(f"2025-01-15T1{n}:00Z,{n % 2}.5,{70 + n % 3},1\n" for n in range(8))
    assert list(read(text)) == ["ID3", "load_no", "a"]


def test_a_description_in_each_row_gives_the_unit():
    text = table("time,Read Value,Read Type", "1,Import(kW)", "2,Import(kW)")
    assert read(text) == {"Read Value": ("kW", [1, 2])}


def test_a_long_reading_that_moves_is_no_identifier():
    assert read(table("time,a,b", "123456789,1", "123456790,2"))["a"][1] == [123456789, 123456790]


def test_a_column_asked_for_runs_on_through_a_change_of_meter():
    text = table("time,serial,kwh", "7,1", "7,2") + "2025-01-15T12:00Z,8,3\n"
    assert read(text, columns={"kwh": "a"}) == {"kwh": ("kWh", [1, 2, 3])}


def test_switches_cost_no_sensor_its_values():
    rows = "sensor.pv,1.5 switch.a,on light.b,off"
    text = table("time,entity_id,state", rows, rows.replace("1.5", "2"))
    text += "2025-01-15T12:00Z,sensor.pv,unavailable\n2025-01-15T13:00Z,sensor.pv,unknown\n"
    assert read(text) == read(text, columns={"sensor.pv": "pv"}) == {"sensor.pv": (None, [1.5, 2])}
    with pytest.raises(SourceError, match=r"line 3: 'on' .* is not a number"):
        read(text, columns={"switch.a": "a"})


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        *(("Import T1 kWh", "kWh"), ("L1 max W", "W"), ("1.8.0 kWh", "kWh"), ("pv1_w", "W")),
        *(("consumptionKWh", "kWh"), ("solarW", "W"), ("energyWh", "Wh"), ("Phase 1 kW", "kW")),
        *(("watt_hours_period", "Wh"), ("watts", "W"), ("Park 20 MW kWh", "kWh")),
        *(("Park 20 MW", None), ("Park 2.5 MW", None), ("Battery 10 kWh", None), ("flow", None)),
    ],
)
def test_a_unit_after_a_digit(header, unit):
    assert stated_unit(header) == unit


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        (",A,B\ntime,Power,Power\n,kW,W", ["A [kW]", "B [W]"]),
        ("time,A,B\n,Power,Power\n,kW,W", ["A [kW]", "B [W]"]),
        (",kW,W\ntime,A,B", ["A [kW]", "B [W]"]),
        (",A,B\ntime,kW,W", ["A [kW]", "B [W]"]),
        ("time,A,B\nTS,kW,W\n,Avg,Avg", ["A [kW]", "B [W]"]),
        ("time,A,B\n,2001234,2005678\n,kW,W", ["A [kW]", "B [W]"]),
        ("site,A,B\nunit,kW,W\ntime,,", ["A [kW]", "B [W]"]),
        (
            "Plant,North\n,SN 1,SN 2\n,Type,Type\n,Analog,Analog\nyyyy-mm-dd,kW,W",
            ["SN 1 [kW]", "SN 2 [W]"],
        ),
    ],
)
def test_the_row_that_tells_columns_apart_names_them(header, labels):
    found = read(table(header, "1,2", "3,4"))
    assert found == {labels[0]: ("kW", [1, 3]), labels[1]: ("W", [2, 4])}


def test_a_unit_comes_from_the_row_that_has_it_and_the_main_row_still_names():
    text = table(",A,B\ntime,Power (kW),Power (kW)", "1,2", "3,4")
    assert read(text) == {"A [kW]": ("kW", [1, 3]), "B [kW]": ("kW", [2, 4])}
    assert read(text, columns={"Power (kW) (2)": "b"}) == {"Power (kW) (2)": ("kW", [2, 4])}


def test_merged_cells_name_all_their_columns():
    book, saved = Workbook(), io.BytesIO()
    for row in (
        ["time", "East", None, "West", None],
        [None, "in", "out", "in", "out"],
        [None, "kW", None, "W", None],
        [TEN, 1, 2, 3, 4],
        [ELEVEN, 5, 6, 7, 8],
    ):
        book.active.append(row)
    for cells in ("A1:A3", "B1:C1", "D1:E1", "B3:C3", "D3:E3"):
        book.active.merge_cells(cells)
    book.save(saved)
    assert read(saved.getvalue()) == {
        "East in [kW]": ("kW", [1, 5]),
        "East out [kW]": ("kW", [2, 6]),
        "West in [W]": ("W", [3, 7]),
        "West out [W]": ("W", [4, 8]),
    }


@pytest.mark.parametrize(
    ("title", "footer"),
    [
        ("# Units: time in UTC, power in kW, air in °C, rain in mm/hour\n", ""),
        ("", "power: Output of the plant (kW)\nair: At 2 m (degree Celsius)\nUnits: rain in mm\n"),
    ],
)
def test_a_legend_gives_each_column_its_unit(title, footer):
    text = title + table("time,power,air,rain,other", "1,2,3,4", "5,6,7,8") + footer
    assert read(text) == {"power": ("kW", [1, 5]), "air": ("degC", [2, 6]), "other": (None, [4, 8])}
