"""JSON in the shapes that weather, meter and inverter services give it."""

import json
from zoneinfo import ZoneInfo

import pytest

from flexbid.errors import SourceError
from flexbid.sources.settings import Source
from flexbid.sources.tables import json_text, read_table

TEN, ELEVEN = TIMES = ["2025-01-15T10:00Z", "2025-01-15T11:00Z"]
TEN_S = 1_736_935_200
LOCAL = ["2025-01-15 11:00", "2025-01-15 12:00"]


def read(document, **settings):
    text = document if isinstance(document, str) else json.dumps(document)
    source = Source(path="t.json", **settings)
    series = read_table(text.encode(), "t.json", source, ZoneInfo("UTC")).series
    assert {int(each.start_s[0]) for each in series} == {TEN_S}
    return {each.label: (each.unit, each.values.tolist()) for each in series}


def records(name="value", values=(1, 2), times=TIMES, **more):
    return [{"date": at, name: value, **more} for at, value in zip(times, values, strict=True)]


@pytest.mark.parametrize(
    ("document", "label"),
    [
        (records("kwh"), "kwh"),
        (f"// Saved by hand\n{json.dumps(records('kwh'))}", "kwh"),
        ("\n".join(map(json.dumps, records("kwh"))), "kwh"),
        ({"energy": {"timeUnit": "HOUR", "unit": "kWh", "values": records()}}, "value"),
        ({"a": {"b": [{"nodes": records("use", useUnit="kWh")}]}}, "use"),
        (
            {"use": {"unit": "kWh", "data": [[TEN_S * 1000, 1], [TEN_S * 1000 + 3_600_000, 2]]}},
            "use",
        ),
        ({"result": {"use_kwh": {TEN: 1, ELEVEN: 2}}}, "use_kwh"),
        ({TEN: {"kwh": 1}, ELEVEN: {"kwh": 2}}, "kwh"),
        ({"unix_seconds": [TEN_S, TEN_S + 3600], "use": [1, 2], "unit": "kWh"}, "use"),
        ({"time": TIMES, "kinds": [{"name": "pv", "unit": "kWh", "data": [1, 2]}]}, "pv"),
        ({"columns": ["time", "kwh"], "values": [[TEN, 1], [ELEVEN, 2]]}, "kwh"),
        ({"columns": ["kwh"], "index": TIMES, "data": [[1], [2]]}, "kwh"),
        ([["time", "kwh"], [TEN, 1], [ELEVEN, 2]], "kwh"),
        (records("use", [{"value": 1, "unit": "kWh"}, {"value": 2, "unit": "kWh"}]), "use.value"),
        ({"rows": records("P"), "meta": {"variables": {"P": {"units": "kWh"}}}}, "P"),
        (
            {"meta": {"units": {"use": "kWh"}}, "rows": records("a", [{"use": 1}, {"use": 2}])},
            "a.use",
        ),
        ({"Start": TEN, "Data": {"Use": {"Unit": "kWh", "Values": {"0": 1, "3600": 2}}}}, "Use"),
        ({"today": records("kwh", [1], [TEN]), "tomorrow": records("kwh", [2], [ELEVEN])}, "kwh"),
        ([{"next": str(n), "results": [row]} for n, row in enumerate(records("kwh"))], "kwh"),
        (
            {
                "kwh": dict(zip(LOCAL, (1, 2), strict=True)),
                "a": {"b": {"timezone": "Europe/Berlin"}},
            },
            "kwh",
        ),
        (
            {
                "tz": "UTC",
                "days": [
                    {
                        "date": "2025-01-15",
                        "hours": [{"time": "10:00", "kwh": 1}, {"time": "11:00", "kwh": 2}],
                    }
                ],
            },
            "kwh",
        ),
        (
            {
                "fill_value": -999,
                "rows": records("kwh", [1, 2, -999], [*TIMES, "2025-01-15T12:00Z"]),
            },
            "kwh",
        ),
    ],
)
def test_a_series_is_found_in_any_shape(document, label):
    assert read(document) == read(document, columns={label: "a"}) == {label: ("kWh", [1, 2])}


def test_parallel_arrays_take_units_and_offset_from_beside_them():
    document = {
        "utc_offset_seconds": 7200,
        "timezone": "Europe/Berlin",
        "hourly_units": {"time": "iso8601", "air": "°F", "rain": "mm"},
        "hourly": {
            "time": ["2025-01-15T12:00", "2025-01-15T13:00"],
            "air": [32, 50],
            "rain": [0, 1],
        },
        "daily_units": {"air": "°C"},
        "daily": {"time": ["2025-01-15"], "air": [5]},
    }
    assert read(document, sheet="hourly") == {"air": ("degF", [32, 50])}
    assert read(document) == {"hourly air": ("degF", [32, 50])}
    with pytest.raises(SourceError, match=r"no table 'hourlies'.*hourly"):
        read(document, sheet="hourlies")


def test_a_list_of_stations_beside_the_readings_is_left_out():
    rows = [{"dt": TEN_S, "kw": 1}, {"dt": TEN_S + 3600, "kw": 2}]
    stations = [{"since": "2010-01-01T00:00Z", "height": 4}, {"since": TEN, "height": 9}]
    assert read({"rows": rows, "stations": stations}) == {"kw": ("kW", [1, 2])}


def test_each_meter_of_a_list_is_a_series():
    meters = [
        {"type": "Use", "values": records()},
        {"type": "PV", "values": records(values=(3, 4))},
    ]
    meters[1]["values"].append({"date": "2025-01-15T12:00Z"})
    assert read({"unit": "Wh", "meters": meters}) == {"Use": ("Wh", [1, 2]), "PV": ("Wh", [3, 4])}


def test_lists_under_different_names_are_different_series():
    document = {"in": {"unit": "W", "values": records()}, "out": records(values=(3, 4))}
    assert read(document) == {"in": ("W", [1, 2]), "out": (None, [3, 4])}
    assert read(document, sheet="out") == {"value": (None, [3, 4])}


def test_channels_take_the_time_of_their_record():
    channels = [
        [
            {"channelName": "a", "unit": "W", "value": n},
            {"channelName": "b", "unit": "Wh", "value": -n},
        ]
        for n in (1, 2)
    ]
    assert read(records("channels", channels)) == {"a": ("W", [1, 2]), "b": ("Wh", [-1, -2])}


def test_a_history_names_its_sensor_in_the_first_record():
    sensor, switch = records("state", ["1.250", "2.500"]), records("state", ["on", "off"])
    sensor[0] |= {"entity_id": "sensor.pv", "attributes": {"unit_of_measurement": "kW"}}
    switch[0] |= {"entity_id": "switch.a"}
    assert read([sensor, switch]) == read([sensor]) == {"sensor.pv": ("kW", [1.25, 2.5])}


def test_numbers_leave_no_doubt_and_null_is_missing():
    times = [*TIMES, "2025-01-15T12:00Z"]
    assert read(records("kw", [1.234, 987, None], times), decimal=",") == {
        "kw": ("kW", [1.234, 987])
    }


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"a": {"b": records(values=(1, "low"))}}, r"record 2 of a\.b: 'low'"),
        ("\n\n".join(map(json.dumps, records(values=(1, True)))), "line 3: 'True'"),
        ({"a": {"time": TIMES, "kw": [1]}}, r"a\.kw: it has 1 values and 'time' has 2"),
        ([[TEN, 1], [ELEVEN]], r"\[1\]: it is not a row of 2 values"),
        ([*records(), 3], r"\[2\]: it is no record"),
        (f'{{"{TEN}": 1, "{TEN}": 2}}', "two values for"),
        (json.dumps(records(), indent=1)[:-9], "line 8: the JSON is cut short"),
        ({"error": True, "reason": "Bad key"}, "no list of times with values.*Bad key"),
        ("[" * 100_000, "line 1: it is nested deeper than the limit of 32"),
    ],
    ids=range(9),
)
def test_a_fault_is_refused_with_its_place(document, message):
    with pytest.raises(SourceError, match=message):
        read(document)


@pytest.mark.parametrize("limit", ["MAX_JSON_CHARACTERS", "MAX_JSON_VALUES"])
def test_size_is_limited(monkeypatch, limit):
    monkeypatch.setattr(json_text, limit, 3)
    with pytest.raises(SourceError, match=r"limit .* Split it"):
        read(records())
