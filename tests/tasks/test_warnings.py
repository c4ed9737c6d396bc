"""What ingest says of doubtful values, and the setting that corrects a sign."""

import json

import pandas as pd
import pytest

from flexbid.grid import Grid
from flexbid.history import END_OF_TIME
from tests.workspace import Workspace
from warehouse.database import open_warehouse
from warehouse.series import Counts, SeriesStore

START = pd.Timestamp("2025-06-01T22:00Z")
SUN = [0.0] * 8 + [0.2, 0.5, 0.8, 1.0, 1.0, 0.8, 0.5, 0.2] + [0.0] * 8
DEMAND = [2 + hour / 24 for hour in range(24)]
PRICES = [50.25 + hour for hour in range(24)]
METER = 'unit = "MW"\nknown_at = "end + 1h"\ncolumns = { x = "site" }\n'
PRICE = 'unit = "EUR/MWh"\ncolumns = { x = "price.day_ahead" }\n'


def negated(values):
    return [-value for value in values]


@pytest.fixture
def space(tmp_path, set_clock):
    set_clock(pd.Timestamp("2026-06-01T00:00Z"))
    (tmp_path / "in").mkdir()
    return Workspace(tmp_path)


def configure(space, kind="load", entry=METER, asset=""):
    space.config.write_text(
        'market = { preset = "omie" }\nportfolio = { max_import_mw = 5, max_export_mw = 5 }\n'
        f'[[assets]]\nname = "a"\nkind = "{kind}"\nactual = "site"\n{asset}\n'
        f'[[sources]]\npath = "in/"\nperiod_minutes = 60\n{entry}'
    )


def deliver(space, values, file="a.csv", after_hours=0, start=START):
    times = pd.date_range(start + pd.Timedelta(hours=after_hours), periods=len(values), freq="h")
    pd.Series(values, times, name="x").to_csv(space.folder / "in" / file, index_label="time")
    result = space.ingest()
    assert result.refused == ()
    return result.warnings


def stored(space):
    return [value for (value,) in space.rows("SELECT value FROM series ORDER BY period_start")]


@pytest.mark.parametrize(
    ("kind", "asset", "values", "when"),
    [
        ("pv", "capacity_mw = 1", SUN, "-0.2 MW at 2025-06-02T06:00Z"),
        ("pv", "", SUN * 2, "-0.2 MW at 2025-06-02T06:00Z"),
        ("wind", "", SUN * 4, "-0.2 MW at 2025-06-02T06:00Z"),
        ("load", "", DEMAND, "-2 MW at 2025-06-01T22:00Z"),
    ],
)
def test_the_wrong_sign_is_stored_with_a_warning(space, kind, asset, values, when):
    configure(space, kind, asset=asset)
    [warning] = deliver(space, negated(values))
    assert warning.startswith("in/a.csv: 'site' seems to have the wrong sign")
    assert when in warning
    assert 'flip_sign = ["site"]' in warning
    assert stored(space) == negated(values)


@pytest.mark.parametrize(("kind", "day"), [("pv", SUN), ("load", DEMAND)])
def test_a_sign_that_turns_in_a_later_file(space, kind, day):
    configure(space, kind)
    assert deliver(space, day * 3) == ()
    [warning] = deliver(space, negated(day), "b.csv", 72)
    assert warning.startswith("in/b.csv: 'site' seems to have the wrong sign")


@pytest.mark.parametrize(
    ("kind", "before", "new"),
    [
        ("pv", [v or -0.004 for v in SUN] * 8, [-0.004] * 6),
        ("pv", [-0.004, -0.003] * 4, [v or -0.004 for v in SUN]),
        ("wind", [-0.02, -0.015] * 48, [0.5, 3, 9, 10]),
        ("wind", SUN * 8, [-0.02, -0.01] * 24),
        ("load", [1 - 6 * v for v in SUN] * 8, [-2, -4, -5, -5]),
        ("load", [-v for v in SUN] * 8, negated(SUN)),
        ("load", ([0.01, 0.02] * 11 + [0.01, 1]) * 8, [1.2]),
    ],
    ids=["night", "first night", "first calm", "calm", "net", "net with storage", "daily peak"],
)
def test_ordinary_meters_give_no_warning(space, kind, before, new):
    configure(space, kind)
    assert deliver(space, before) == ()
    assert deliver(space, new, "b.csv", len(before)) == ()


def test_an_outlier_in_its_file_or_alone(space):
    configure(space)
    [warning] = deliver(space, [*DEMAND * 8, 5000])
    assert "5000 MW at 2025-06-09T22:00Z" in warning
    [warning] = deliver(space, [40], "b.csv", 193)
    assert warning == (
        "in/b.csv: 'site' is far beyond its usual peak of 2.958 MW: 40 MW at 2025-06-09T23:00Z. "
        "It is stored as published. Correct the file or its unit, or set capacity_mw of 'a'."
    )
    assert stored(space)[-2:] == [5000, 40]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (
            [*PRICES[:23], 99999],
            "limits of -500 to 4000 on that day: 99999 EUR/MWh at 2025-06-02T21",
        ),
        ([-501, *PRICES[1:]], "-501 EUR/MWh at 2025-06-01T22:00Z"),
        (PRICES + [p / 1000 for p in PRICES], "too small: 0.05025 EUR/MWh at 2025-06-02T22:00Z"),
        ([0.08, 0.11] * 12, "too small"),
        ([p * 1000 for p in PRICES], "too large: 50250 EUR/MWh at 2025-06-01T22:00Z and in 23"),
    ],
)
def test_doubtful_prices(space, values, words):
    configure(space, entry=PRICE)
    [warning] = deliver(space, values)
    assert warning.startswith("in/a.csv: 'price.day_ahead'")
    assert words in warning
    assert stored(space) == pytest.approx(values)


def test_limits_are_those_of_the_day(space):
    configure(space, entry=PRICE)
    assert deliver(space, [200.0] * 24) == ()
    [warning] = deliver(space, [200.0] * 24, "b.csv", start=pd.Timestamp("2018-06-01T22:00Z"))
    assert "limits of 0 to 180.3" in warning


def test_real_extremes_give_no_warning(space):
    configure(space, entry=PRICE)
    days = [0.0] * 24 + [0, -0.01, 0.43, 0.01] * 6 + [-500, 4000, *negated(PRICES[2:])]
    assert deliver(space, days) == ()


@pytest.mark.parametrize("name", ["x", "site"])
def test_flipping_corrects_what_was_stored_and_can_be_undone(space, name):
    configure(space, "pv", asset="capacity_mw = 1")
    deliver(space, negated(SUN))
    configure(space, "pv", f'{METER}flip_sign = ["{name}"]', "capacity_mw = 1")
    assert space.ingest().warnings == ()
    assert stored(space) == SUN
    assert space.value("SELECT count(*) FROM series WHERE known_at > published_at") == 0
    assert space.ingest().counts == Counts(unchanged=24)
    configure(space, "pv", asset="capacity_mw = 1")
    space.ingest()
    assert stored(space) == negated(SUN)


def test_one_meter_of_a_total_is_flipped(space):
    (space.folder / "in/a.csv").write_text("time,a,b\n2025-06-01T10:00Z,3,-2\n")
    entry = METER.replace('x = "site"', 'a = "site", b = "site"') + "add_up = true\n"
    for flip, total_mw in (("", 1), ('flip_sign = "b"', 5), ('flip_sign = "site"', -1)):
        configure(space, entry=entry + flip)
        space.ingest()
        assert stored(space) == [total_mw]


def test_an_entry_without_the_new_keys_keeps_its_fingerprint(space):
    configure(space)
    deliver(space, DEMAND)
    [(settings, _)] = SeriesStore(open_warehouse(space.warehouse)).ingested()
    entry = {"columns": {"x": ["site"]}, "known_at": "end + 1h", "market": {}}
    assert settings == json.dumps(entry | {"period_minutes": 60, "unit": "MW"})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,x [°C]\n2025-06-01T10:00Z,3\n2025-06-01T11:00Z,3\n", "'site' is in degC"),
        ("time,x [%]\n2025-06-01T10:00Z,3\n2025-06-01T11:00Z,3\n", "'site' is in share"),
        ("date,x [MWh]\n2025-06-01,3\n2025-06-02,3\n", "'site' has one value a day"),
    ],
)
def test_a_meter_is_neither_weather_nor_daily(space, text, cause):
    configure(space, entry=METER.replace('unit = "MW"', ""))
    space.edit_config("period_minutes = 60", "")
    (space.folder / "in/a.csv").write_text(text)
    [refusal] = space.ingest().refused
    assert cause in refusal


def test_the_first_of_a_month_is_found_though_it_began_in_the_month_before(space):
    configure(space, entry='known_at = "D-1 11:00"\ncolumns = { x = "air" }')
    space.edit_config("period_minutes = 60", "")
    (space.folder / "in/a.csv").write_text("date,x [°C]\n2025-06-01,21\n2025-06-02,22\n")
    assert space.ingest().counts == Counts(added=2)
    grid = Grid(pd.Timestamp("2025-06-01T12:00Z"), 15, 2)
    history = SeriesStore(open_warehouse(space.warehouse)).history(("air",), grid.start, grid.end)
    assert history.as_of(END_OF_TIME).values("air", grid).tolist() == [21, 21]


@pytest.mark.parametrize("wild_days", [(12,), (12, 13), (3, 9)], ids=str)
@pytest.mark.parametrize(
    ("kind", "day", "peak", "periods"), [("load", DEMAND, "2.958", 24), ("pv", SUN, "1", 8)]
)
def test_whole_days_in_kilowatts_in_a_first_file(space, kind, day, peak, periods, wild_days):
    configure(space, kind)
    values = [mw * (1000 if number in wild_days else 1) for number in range(15) for mw in day]
    [warning] = deliver(space, values)
    assert f"far beyond its usual peak of {peak} MW" in warning
    assert f"in {periods * len(wild_days) - 1} more periods" in warning


@pytest.mark.parametrize(("before", "turned", "after"), [(10, 5, 0), (0, 5, 10), (10, 1, 4)])
def test_a_sign_that_turns_within_a_file(space, before, turned, after):
    configure(space)
    [warning] = deliver(space, DEMAND * before + negated(DEMAND) * turned + DEMAND * after)
    assert "seems to have the wrong sign" in warning
    assert f"-2 MW at 2025-06-{1 + before:02}T22:00Z and in {24 * turned - 1} more" in warning
    assert "correct that part" in warning


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("load", [1 - 6 * v for v in SUN] * 8 + negated(DEMAND) * 2),
        ("load", ([0.001, 0.002] * 82 + [1, 1.1] * 2) * 4),
        ("wind", [-0.002, -0.001] * 144 + DEMAND * 2),
    ],
    ids=["net with a windy spell", "weekly peak", "newly started"],
)
def test_uneven_meters_give_no_warning_in_a_first_file(space, kind, values):
    configure(space, kind)
    assert deliver(space, values) == ()
