from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from flexbid.config.model import load_config
from flexbid.grid import Grid
from flexbid.history import END_OF_TIME
from tests.tasks.test_ingest import NOW, PORTFOLIO
from tests.workspace import DAY, Workspace, local
from warehouse.layout import Layout
from warehouse.series import Counts, SeriesStore

A, B = "ES0000000000000001AA", "ES0000000000000002BB"
NEXT = DAY + timedelta(1)
ENTRY = '[[sources]]\npath = "in/"\nknown_at = "end + 1h"\n'
METERS = ENTRY + 'columns = { consumption = "homes" }\n'
TABLE = ENTRY + 'columns = { a = "homes" }\n'


@pytest.fixture
def space(tmp_path, set_clock):
    set_clock(NOW)
    space = Workspace(tmp_path)
    space.config.write_text(PORTFOLIO + METERS)
    (tmp_path / "in").mkdir()
    return space


def drop(space, cups, kwh, day=DAY):
    rows = (f"{cups};{day:%Y/%m/%d};{hour};{value};R" for hour, value in enumerate(kwh, 1))
    path = space.folder / "in" / f"{cups}-{day}.csv"
    path.write_text("\n".join(["CUPS;Fecha;Hora;AE_kWh;REAL/ESTIMADO", *rows]))
    return path


def table(space, values, minutes=60, first=0, name="t.csv", columns="a"):
    starts = pd.date_range(local(DAY, "00:00"), periods=first + len(values), freq=f"{minutes}min")
    frame = pd.DataFrame(dict.fromkeys(columns, values), starts[first:].rename("period_start"))
    frame.to_csv(space.folder / "in" / name)


def kw(space, size, minutes=60, day=DAY):
    grid = Grid(local(day, "00:00"), minutes, size)
    store = SeriesStore(Layout(load_config(space.config).warehouse))
    known = store.history(("homes",), grid.start, grid.end).as_of(END_OF_TIME)
    return [None if np.isnan(mw) else round(1000 * mw, 6) for mw in known.values("homes", grid)]


def test_a_late_meter_revises_the_total_and_withdraws_what_it_lacks(space):
    drop(space, A, [1, 2, 3])
    space.ingest()
    drop(space, B, [10, "", 30])
    [warning] = space.ingest().warnings
    assert B in warning
    assert kw(space, 3) == [11, None, 33]
    assert space.ingest().counts.revised == 0
    drop(space, B, [10, 20, 30])
    space.ingest()
    assert kw(space, 3) == [11, 22, 33]


def test_a_listed_meter_is_waited_for_from_its_first_day(space):
    space.config.write_text(PORTFOLIO + METERS + f"meters.{B}0F = {{ first_day = {NEXT} }}")
    drop(space, A, [1])
    drop(space, A, [2], NEXT)
    assert space.ingest().counts == Counts(added=1)
    assert kw(space, 1) + kw(space, 1, day=NEXT) == [1, None]
    drop(space, B, [20], NEXT)
    assert space.ingest().counts == Counts(added=1, unchanged=1)
    assert kw(space, 1, day=NEXT) == [22]


def test_a_meter_whose_files_are_gone_is_missed_until_it_has_left(space):
    paths = [drop(space, A, [1]), drop(space, B, [10])]
    space.ingest()
    paths[1].unlink()
    drop(space, A, [2], NEXT)
    space.ingest()
    assert kw(space, 1) + kw(space, 1, day=NEXT) == [11, None]
    space.config.write_text(PORTFOLIO + METERS + f"meters.{B} = {{ last_day = {DAY} }}")
    space.ingest()
    assert kw(space, 1) + kw(space, 1, day=NEXT) == [11, 2]


def test_a_refused_meter_holds_back_the_total(space):
    drop(space, A, [1])
    drop(space, B, ["x"])
    assert len(space.ingest().refused) == 1
    assert kw(space, 1) == [None]


def test_columns_of_a_table_add_up(space):
    entry = ENTRY + 'unit = "kW"\nadd_up = true\ncolumns = { a = "homes", b = "homes" }'
    space.config.write_text(PORTFOLIO + entry)
    table(space, [1, 2], columns="ab")
    assert space.ingest().refused == ()
    assert kw(space, 2) == [2, 4]


@pytest.mark.parametrize("minutes", [5, 10, 15, 20, 30, 60])
def test_energy_is_conserved_on_the_markets_grid(space, minutes):
    space.config.write_text(PORTFOLIO + TABLE + 'unit = "kWh"')
    energy_kwh = np.random.default_rng(minutes).integers(1, 99, (24, 60 // minutes))
    table(space, energy_kwh.ravel(), minutes)
    space.ingest()
    assert np.reshape(kw(space, 96, 15), (24, 4)).mean(1) == pytest.approx(energy_kwh.sum(1))


def test_no_point_is_lost_or_doubled_where_two_downloads_meet(space):
    space.config.write_text(PORTFOLIO + TABLE + 'unit = "kW"')
    table(space, [1, 2, 3])
    table(space, [3, 4, 5], first=2, name="u.csv")
    assert space.ingest().counts.added == 5
    assert kw(space, 5) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("values", "doubts"),
    [
        (np.linspace(0, 2, 24), []),
        (np.linspace(0, 2000, 24), ["far above"]),
        (np.linspace(0, 0.002, 24), ["far below"]),
        (np.ones(24), ["flat at 1 MW for 24 hours"]),
    ],
)
def test_unlikely_values_are_stored_with_a_warning(space, values, doubts):
    portfolio = PORTFOLIO.replace('actual = "homes"', 'actual = "homes", capacity_mw = 2')
    space.config.write_text(portfolio + TABLE + 'unit = "MW"')
    table(space, values)
    result = space.ingest()
    assert result.counts == Counts(added=24)
    assert all(doubt in text for doubt, text in zip(doubts, result.warnings, strict=True))


def test_the_configuration_may_come_from_notepad(space):
    plain = load_config(space.config).sources
    space.config.write_text(PORTFOLIO + METERS, encoding="utf-8-sig", newline="\r\n")
    assert load_config(space.config).sources == plain


def registers(space, name, first, rows, header="a [kWh]"):
    times = pd.date_range(local(DAY, "00:00"), periods=first + len(rows), freq="h")[first:]
    lines = [f"{time.isoformat()},{row}" for time, row in zip(times, rows, strict=True)]
    (space.folder / "in" / name).write_text("\n".join([f"time,{header}", *lines, ""]))


def test_running_totals_carry_on_from_file_to_file(space):
    space.config.write_text(PORTFOLIO + TABLE + "running_totals = true\n")
    registers(space, "1.csv", 0, [5000, 5001, 5003])
    space.ingest()
    registers(space, "2.csv", 3, [5006])
    registers(space, "3.csv", 4, [5010, 5010])
    assert space.ingest().counts == Counts(added=3, unchanged=2)
    assert kw(space, 6) == [1, 2, 3, 4, 0, None]
    assert space.ingest().counts == Counts(unchanged=5)


def test_tariff_registers_less_export_give_a_net_series(space):
    entry = 'add_up = true\nflip_sign = ["out"]\n'
    entry += 'columns = { t1 = "homes", t2 = "homes", out = "homes" }'
    space.config.write_text(PORTFOLIO + ENTRY + "running_totals = true\n" + entry)
    header = "t1 [kWh],t2 [kWh],out [kWh]"
    registers(space, "1.csv", 0, ["500,900,70", "502,900,70"], header)
    registers(space, "2.csv", 2, ["502,903,71", "502,903,75"], header)
    assert space.ingest().warnings == ()
    assert kw(space, 4) == [2, 2, -4, None]


def test_registers_may_take_turns(space):
    entry = 'add_up = true\ncolumns = { day = "homes", night = "homes" }\nstamp = "start"\n'
    space.config.write_text(PORTFOLIO + ENTRY + entry)
    registers(space, "1.csv", 0, [",1", ",2", "3,", ","], "day [kWh],night [kWh]")
    assert "take_turns = true" in space.ingest().warnings[0]
    space.config.write_text(PORTFOLIO + ENTRY + entry + "take_turns = true\n")
    registers(space, "2.csv", 4, [5, 4], "night [kWh]")
    space.ingest()
    assert kw(space, 6) == [1, 2, 3, None, 5, 4]
    registers(space, "3.csv", 6, ["1,1", "1,1"], "day [kWh],night [kWh]")
    assert "Remove take_turns" in space.ingest().refused[0]


def test_a_difference_is_not_known_before_the_reading_that_closes_it(space):
    space.config.write_text(PORTFOLIO + TABLE + "running_totals = true\nmax_gap_minutes = 240\n")
    registers(space, "1.csv", 0, [5000, "", "", "", 5004, 5005])
    space.ingest()
    hours = "SELECT date_diff('hour', period_start, known_at) FROM series ORDER BY period_start"
    assert space.rows(hours) == [(4,), (3,), (2,), (2,), (2,)]


def test_each_supply_point_is_netted_before_they_are_added_up(space):
    entry = 'add_up = true\nflip_sign = ["export"]\n'
    entry += 'columns = { consumption = "homes", export = "homes" }\n'
    space.config.write_text(PORTFOLIO + ENTRY + entry)
    for cups, rows in ((A, ["5;1", "0;3"]), (B, ["10;", "20;"])):
        lines = (f"{cups};{DAY:%Y/%m/%d};{hour};{row}" for hour, row in enumerate(rows, 1))
        (space.folder / "in" / cups).write_text(
            "\n".join(["CUPS;Fecha;Hora;AE_kWh;AS_kWh", *lines])
        )
    assert space.ingest().refused == ()
    assert kw(space, 2) == [14, 17]


def test_a_refused_file_costs_no_period_between_others_and_a_gap_is_named(space):
    space.config.write_text(PORTFOLIO + TABLE + "running_totals = true\n")
    registers(space, "1.csv", 0, [5000, 5001])
    registers(space, "2.csv", 2, [5003, 5006])
    registers(space, "3.csv", 5, [5010, 5015])
    (space.folder / "in" / "notes.txt").write_text("junk")
    [warning] = space.ingest().warnings
    assert "'a' is missing after 2026-05-10T01:00Z" in warning
    assert kw(space, 6) == [1, 2, 3, None, None, 5]
