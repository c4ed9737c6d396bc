from itertools import permutations

import pandas as pd
import pytest

from flexbid.grid import Grid
from tests.workspace import DAY, EVE, Workspace, local
from warehouse.layout import Layout
from warehouse.series import Counts, SeriesStore

PORTFOLIO = """
market = { preset = "omie" }
portfolio = { max_import_mw = 5, max_export_mw = 0 }
assets = [{ name = "homes", kind = "load", actual = "homes" }]
"""
METER = """
[[sources]]
path = "meter.csv"
unit = "MW"
known_at = "end + 1h"
columns = { use = "homes" }
"""
NOW, LATER = pd.Timestamp("2026-06-01T00:00Z"), pd.Timestamp("2026-06-02T00:00Z")
VALUES = "SELECT value FROM series ORDER BY period_start, known_at"


def write_meter(space, *values):
    lines = [f"{DAY}T10:{15 * number:02}:00Z,{value}" for number, value in enumerate(values)]
    (space.folder / "meter.csv").write_text("\n".join(["period_start,use", *lines]))


def write_omie(space, revision, price):
    lines = [f"{DAY:%Y;%m;%d};{period};0;{price};" for period in range(1, 97)]
    path = space.folder / f"marginalpdbc_{DAY:%Y%m%d}.{revision}"
    path.write_text("\n".join(["MARGINALPDBC;", *lines, "*"]))


@pytest.fixture
def space(tmp_path, set_clock):
    set_clock(NOW)
    space = Workspace(tmp_path)
    space.config.write_text(PORTFOLIO + METER)
    write_meter(space, 1, 2)
    return space


def test_ingesting_twice_adds_nothing(space):
    assert space.ingest().counts == Counts(added=2)
    stored = space.stored_rows()
    assert space.ingest().counts == Counts(unchanged=2)
    assert space.stored_rows() == stored


def test_history_is_known_by_its_rule_and_a_revision_when_recorded(space, set_clock):
    space.ingest()
    set_clock(LATER)
    write_meter(space, 1, 5, 3)
    assert space.ingest().counts == Counts(added=1, revised=1, unchanged=1)
    assert space.rows("SELECT value, known_at, recorded_at FROM series ORDER BY period_start") == [
        (1, pd.Timestamp(f"{DAY}T11:15Z"), NOW),
        (5, LATER, LATER),
        (3, pd.Timestamp(f"{DAY}T11:45Z"), LATER),
    ]
    assert space.value("SELECT list(value ORDER BY value) FROM series_versions") == [1, 2, 3, 5]


def test_a_value_can_be_revised_back_even_if_the_clock_was_set_back(space, set_clock):
    for time, value in ((LATER, 2), (NOW, 5), (NOW, 2)):
        set_clock(time)
        write_meter(space, 1, value)
        space.ingest()
        assert space.rows(VALUES) == [(1,), (value,)]


def test_vintages_are_kept_side_by_side(space):
    early = METER.replace("end + 1h", "D-1 11:00").replace('"MW"', '"kW"')
    space.config.write_text(PORTFOLIO + METER + early)
    space.ingest()
    assert space.rows(VALUES) == [(0.001,), (1,), (0.002,), (2,)]
    assert space.value("SELECT min(known_at) FROM series") == local(EVE, "11:00")
    assert space.rows("SELECT value FROM series_latest ORDER BY 1") == [(1,), (2,)]


@pytest.mark.parametrize("order", list(permutations([1, 2, 3])), ids=str)
def test_the_highest_omie_revision_wins_in_any_order(space, order):
    space.config.write_text(PORTFOLIO + '[[sources]]\npath = "marginalp*"')
    for revision in order:
        write_omie(space, revision, {1: 40, 2: 55, 3: 40}[revision])
        assert space.ingest().refused == ()
    assert space.rows("SELECT value, count(*) FROM series GROUP BY 1") == [(40, 96)]


def test_a_bad_file_is_named_with_line_and_cause_and_stores_nothing(space):
    space.config.write_text(PORTFOLIO + METER + '[[sources]]\npath = "marginalp*"')
    write_meter(space, 1, "broken", 3)
    write_omie(space, 1, 40)
    [cause] = space.ingest().refused
    assert cause.startswith("meter.csv, line 3: 'broken' in column 'use' is not a number")
    assert space.rows("SELECT DISTINCT series FROM series_versions") == [("price.day_ahead",)]


def test_a_file_refused_by_one_source_is_stored_by_none(space):
    space.config.write_text(PORTFOLIO + METER + METER.replace('use = "homes"', 'absent = "other"'))
    assert len(space.ingest().refused) == 1
    assert not any(space.stored_rows().values())


def test_csv_and_parquet_agree(space):
    table = pd.read_csv(space.folder / "meter.csv", parse_dates=["period_start"])
    table.to_parquet(space.folder / "meter.parquet")
    parquet = METER.replace(".csv", ".parquet").replace('"homes"', '"twin"')
    space.config.write_text(PORTFOLIO + METER + parquet)
    assert space.ingest().counts == Counts(added=4)
    rows = "SELECT * EXCLUDE (series, source) FROM series WHERE series = ? ORDER BY ALL"
    assert space.rows(rows, "twin") == space.rows(rows, "homes")


@pytest.mark.parametrize(
    ("old", "new", "first"),
    [
        ('"MW"', '"kW"', (0.001, pd.Timestamp(f"{DAY}T11:15Z"))),
        ("end + 1h", "end + 3h", (1, pd.Timestamp(f"{DAY}T13:15Z"))),
    ],
)
def test_corrected_settings_replace_the_earlier_reading(space, old, new, first):
    space.ingest()
    space.edit_config(old, new)
    space.ingest()
    rows = space.rows("SELECT value, known_at FROM series ORDER BY period_start")
    assert (len(rows), rows[0]) == (2, first)


def test_corrected_settings_also_replace_readings_of_a_file_that_has_grown(space):
    space.ingest()
    write_meter(space, 1, 2, 3)
    space.ingest()
    space.edit_config("end + 1h", "end + 3h")
    space.ingest()
    assert space.rows("SELECT vintage, count(*) FROM series GROUP BY 1") == [("end + 3h", 3)]


def test_changed_settings_keep_the_periods_that_a_rolling_file_has_dropped(space):
    space.ingest()
    write_meter(space, "", "", 3, 4)
    space.edit_config("end + 1h", "end + 3h")
    space.ingest()
    assert space.rows(VALUES) == [(1,), (2,), (3,), (4,)]


def correct(space, value):
    """A second file, which sorts before the first, revises the second reading."""
    path = space.folder / "meter-fix.csv"
    path.write_text(f"period_start,use\n{DAY}T10:00:00Z,1\n{DAY}T10:15:00Z,{value}")
    space.ingest()
    return path


@pytest.mark.parametrize("is_archived", [True, False])
@pytest.mark.parametrize(
    "change",
    [
        lambda space: space.edit_config(
            '"omie"', '"omie", day_ahead = [{ from = 2026-01-01, gate = "D-1 11:00" }]'
        ),
        lambda space: space.edit_config('"omie"', '"omie", zone = "PT"'),
        lambda space: space.edit_config("end + 1h", "end + 3h"),
        lambda space: write_meter(space, 1, 2, ""),
    ],
    ids=["timetable", "zone", "known_at", "grown"],
)
def test_reading_a_file_again_does_not_undo_a_correction(space, set_clock, is_archived, change):
    space.edit_config("meter.csv", "meter*.csv")
    space.ingest()
    set_clock(LATER)
    fix = correct(space, 7)
    if is_archived:
        fix.unlink()
    change(space)
    for _ in range(2):
        space.ingest()
        assert space.rows("SELECT value FROM series_latest ORDER BY period_start") == [(1,), (7,)]
        with (space.folder / "meter.csv").open("a") as file:
            file.write("\n")
    write_meter(space, 1, 9)
    space.ingest()
    assert space.rows("SELECT value FROM series_latest ORDER BY period_start") == [(1,), (9,)]


def test_what_was_known_before_a_correction_outlasts_new_settings(space, set_clock):
    space.edit_config("meter.csv", "meter*.csv")
    space.ingest()
    set_clock(LATER)
    correct(space, 7).unlink()
    space.edit_config('"omie"', '"omie", zone = "PT"')
    space.ingest()
    grid = Grid(pd.Timestamp(f"{DAY}T10:00Z").to_pydatetime(), 15, 2)
    history = SeriesStore(Layout(space.warehouse)).history(("homes",), grid.start, grid.end)
    assert [list(history.as_of(time).values("homes", grid)) for time in (NOW, LATER)] == [
        [1, 2],
        [1, 7],
    ]


def test_a_file_that_changes_with_no_news_keeps_one_row_in_ingests(space):
    for _ in range(5):
        with (space.folder / "meter.csv").open("a") as file:
            file.write("\n")
        space.ingest()
    assert space.rows("SELECT added, unchanged FROM ingests ORDER BY recorded_at") == [
        (2, 0),
        (0, 2),
    ]


def test_a_correction_that_came_with_its_original_stands(space):
    space.edit_config("meter.csv", "meter*.csv")
    (space.folder / "meter2.csv").write_text(
        f"period_start,use\n{DAY}T10:00:00Z,1\n{DAY}T10:15:00Z,7"
    )
    assert space.ingest().counts.added == 2
    assert space.rows(VALUES) == [(1,), (7,)]
    write_meter(space, 1, 2, 3)
    space.ingest()
    assert space.rows(VALUES) == [(1,), (7,), (3,)]


def test_a_correction_outlasts_a_moved_folder_and_a_mistyped_unit(space):
    space.edit_config("meter.csv", "meter*.csv")
    space.ingest()
    correct(space, 7).unlink()
    for old, new in (('"MW"', '"kW"'), ('"kW"', '"MW"')):
        space.edit_config(old, new)
        space.ingest()
    assert space.rows(VALUES) == [(1,), (7,)]
    (space.folder / "moved").mkdir()
    (space.folder / "meter.csv").rename(space.folder / "moved" / "meter.csv")
    space.edit_config("meter*.csv", "moved")
    space.ingest()
    assert space.rows(VALUES) == [(1,), (7,)]
