"""Running totals and irregular samples, with values worked out by hand."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from flexbid.errors import SourceError
from flexbid.sources.settings import Source
from flexbid.sources.tables import read_table

START = pd.Timestamp("2025-01-15T10:00Z")


def found(values, minutes=None, header="time,kWh", start=START, **keys):
    minutes = range(0, 15 * len(values), 15) if minutes is None else minutes
    times = [(start + pd.Timedelta(seconds=round(60 * m))).isoformat() for m in minutes]
    text = header + "\n" + "".join(f"{t},{v}\n" for t, v in zip(times, values, strict=True))
    return read_table(text.encode(), "t", Source(path="t", **keys), ZoneInfo("Europe/Madrid"))


def by_minute(result, start=START, series=0):
    own = result.series[series]
    minutes = (own.start_s - int(start.timestamp())) // 60
    return dict(zip(minutes.tolist(), own.values.round(6).tolist(), strict=True))


@pytest.mark.parametrize(
    ("readings", "expected", "warning"),
    [
        ([5000, 5001, 5003, 5003], {0: 1, 15: 2, 30: 0}, None),
        ([99997, 99998, 99999, 1, 2], {0: 1, 15: 1, 30: 2, 45: 1}, None),
        ([65533, 65534, 65535, 0, 1], {0: 1, 15: 1, 30: 1, 45: 1}, None),
        ([5000, 5001, 5002, 3, 5], {0: 1, 15: 1, 45: 2}, "1 reset"),
        ([5000, 5001, 5002, 72000, 72002, *range(72003, 72012)], {0: 1, 15: 1, 45: 2}, "1 reset"),
        ([5000, 5001, 0, 0, 5004, 5005], {0: 1, 60: 1}, "2 readings"),
        ([5000, 5001, 9999, 5003, 5004, 5005], {0: 1, 45: 1, 60: 1}, "1 reading"),
        ([5000, 5001, 5000.9, 5002, 5003], {0: 1, 45: 1}, "1 reading"),
        ([0, 0, 50000, 50001, 50002, 50003], {30: 1, 45: 1, 60: 1}, "2 readings"),
        ([5000, 5001, "", "", 5004, 5005], {0: 1, 60: 1}, "1 gap of up to 45 minutes"),
        ([5000, 5001, "", 5001, 5002], {0: 1, 15: 0, 30: 0, 45: 1}, None),
        ([5000, 5001, 5000, 4998, 4997, 4999], {0: 1, 15: -1, 30: -2, 45: -1, 60: 2}, None),
    ],
    ids=[
        "plain",
        "digits",
        "bits",
        "lower",
        "higher",
        "zeros",
        "spike",
        "noise",
        "boot",
        "gap",
        "still",
        "net",
    ],
)
def test_what_a_register_counted(readings, expected, warning):
    result = found(readings, running_totals=True)
    assert {at: kwh for at, kwh in by_minute(result).items() if at <= 60} == expected | (
        {60: 1} if len(readings) > 9 else {}
    )
    assert warning in " ".join(result.warnings) if warning else not result.warnings


def test_a_gap_is_spread_only_as_far_as_asked():
    readings, minutes = [5000, 5001, 5002, 5003, 5009, 5029], [0, 15, 30, 45, 90, 150]
    spread = by_minute(found(readings, minutes, max_gap_minutes=45))
    assert spread == {0: 1, 15: 1, 30: 1, 45: 2, 60: 2, 75: 2}


def test_a_register_read_at_odd_times_is_cut_at_the_quarter_hours():
    # 0.1 kWh a minute until minute 20, then 0.2.
    result = found([4999.7, 5000.7, 5002, 5003.4, 5006.2, 5007.4], [-3, 7, 20, 27, 41, 47])
    assert by_minute(result) == {0: 1.5, 15: 2.5, 30: 3}
    assert (result.series[0].closed_s - int(START.timestamp())).tolist() == [1200, 2460, 2820]


def test_a_loggers_jitter_costs_no_period():
    assert by_minute(found([5000, 5001, 5003], [0.05, 15.1, 29.9])) == {0: 1, 15: 2}


MIDNIGHT = pd.Timestamp("2025-01-15T00:00+01:00")
USE = np.tile([0.5, 1, 2, 1.5], 18)


@pytest.mark.parametrize("closes_day", [True, False])
def test_a_daily_counter(closes_day):
    counted = USE.reshape(3, 24).cumsum(axis=1)
    counted[:, -1] *= closes_day
    result = found([0, *counted.ravel()], range(0, 73 * 60, 60), start=MIDNIGHT)
    lost = () if closes_day else (23, 47, 71)
    assert by_minute(result, MIDNIGHT) == {60 * h: USE[h] for h in range(72) if h not in lost}
    assert ("max_gap_minutes = 60" in " ".join(result.warnings)) != closes_day


def test_a_panels_daily_counter_loses_nothing_at_night():
    output = np.tile([*[0] * 8, 1, 2, 4, 5, 4, 2, 1, 0.5, *[0] * 8], 3)
    counted = output.reshape(3, 24).cumsum(axis=1) - output.reshape(3, 24)
    result = found(counted.ravel(), range(0, 72 * 60, 60), start=MIDNIGHT)
    assert list(by_minute(result, MIDNIGHT).values()) == output[:-1].tolist()
    plain = found(output, range(0, 72 * 60, 60), start=MIDNIGHT)
    assert (plain.series[0].values.tolist(), plain.warnings) == (output.tolist(), ())


@pytest.mark.parametrize(
    "readings",
    [[5000, 5001], [8123.45] * 4, [0, 1, 3, 4, 6, 7, 9, 10, 12], [8000, 8001, 8000.5, 7999.9]],
    ids=["short", "idle", "from zero", "both ways"],
)
def test_an_unclear_column_is_asked_about(readings):
    with pytest.raises(SourceError, match=r"line 2.*running total.*running_totals"):
        found(readings)
    assert found(readings, running_totals=False).series[0].values.tolist() == readings


def test_an_idle_register_follows_the_others_and_a_power_is_left_alone():
    rows = [f"{5000 + n},700,{4000 + n}" for n in range(4)]
    result = found(rows, header="time,import kWh,export kWh,max W")
    assert [s.values.tolist() for s in result.series] == [
        [1] * 3,
        [0] * 3,
        [4000, 4001, 4002, 4003],
    ]
    chosen = found(rows, header="time,import kWh,export kWh,max W", running_totals=["import kWh"])
    assert chosen.series[1].values.tolist() == [700] * 4


def test_a_total_on_the_row_of_a_periods_start_closes_that_period():
    assert by_minute(found([5000, 5001, 5003], header="start,kWh")) == {15: 1, 30: 2}


def test_irregular_power_is_averaged_over_time():
    result = found([100, 400, 0, 300, 300], [0, 5, 21, 27, 46], "time,W")
    assert by_minute(result) == {0: 300, 15: 220, 30: 300}


def test_an_unavailable_sensor_and_a_long_silence_are_missing():
    minutes = [0, 7, 16, 22, 30, 38, 46, 200, 211, 226]
    result = found([1, 1, "n/a", 2, 2, 2, 3, 4, 4, 4], minutes, "time,W")
    assert by_minute(result) == {0: 1, 30: 2, 210: 4}
    assert "154 minutes" in result.warnings[0]


def test_a_log_of_changes_holds_zero_through_the_night():
    result = found([9, 5, 0, 30, 30], [0, 1.5, 3, 600, 615], "last_changed,W")
    assert by_minute(result) == {0: 1.4, **dict.fromkeys(range(15, 600, 15), 0), 600: 30}


def test_energy_since_the_row_before_needs_its_stamp():
    amounts, minutes = [9, 1, 2.2, 1.8], [-2, 8, 19, 37]
    with pytest.raises(SourceError, match='stamp = "end"'):
        found(amounts, minutes)
    assert by_minute(found(amounts, minutes, stamp="end")) == {0: 2.2, 15: 1.9}


def test_one_mistyped_time_is_refused_and_not_averaged_away():
    minutes = [15 * n + 4 * (n == 9) for n in range(30)]
    with pytest.raises(SourceError, match=r"line 11.*samples = true"):
        found([1] * 30, minutes, "time,W")
    assert len(by_minute(found([1] * 30, minutes, "time,W", samples=True))) == 29


def test_a_step_may_change_within_a_period():
    result = found([15, 15, 15, 7, 1, 1, 1, 1], [0, 15, 30, 45, 52, 53, 54, 55], "time,Wh")
    assert by_minute(result) == {0: 15, 15: 15, 30: 15, **dict.fromkeys(range(45, 56), 1)}


@pytest.mark.parametrize(("between", "length"), [(4, 60), (1, 15)])
def test_energies_show_whether_longer_steps_are_gaps(between, length):
    minutes = [*range(0, 60, 15), *range(60, 300, 60), *range(300, 375, 15)]
    result = found([1] * 4 + [between] * 4 + [1] * 5, minutes)
    assert result.series[0].minutes.tolist() == [15] * 4 + [length] * 4 + [15] * 5
    assert "only every 60 minutes" in result.warnings[0]


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ([6, 7, 8, 0, 10, 11], {0: 1, 15: 1, 60: 1}),
        ([18, 18, 0, 18], {0: 0, 15: 0, 30: 0}),
        ([1286, 1286, 643, 1286], {0: 0, 15: 0, 30: 0}),
        ([32, 32, 532, 32, 32], {0: 0, 15: 0, 30: 0, 45: 0}),
        ([100, 101, 109, 103, 104], {0: 1, 45: 1}),
        ([900, 900, 20000, 20000, 20000], {0: 0, 30: 0, 45: 0}),
        ([5000, 5001, 0, 0, 0], {0: 1}),
        ([0, 0, 0, 5000, 5001, 5002], {45: 1, 60: 1}),
        ([5000, 4999, 4998, 0, 0, 4996, 4997], {0: -1, 15: -1, 75: 1}),
        ([50, 51, 50, 48, 50, 51], {0: 1, 15: -1, 30: -2, 45: 2, 60: 1}),
        ([-20, -21, -22, 0, 0, -24, -25], {0: -1, 15: -1, 75: -1}),
        ([1, 0, -1, -3, -2], {0: -1, 15: -1, 30: -2, 45: 1}),
    ],
    ids=str,
)
def test_faults_of_low_idle_and_net_registers_are_no_energy(readings, expected):
    assert by_minute(found(readings, running_totals=True)) == expected


def test_a_net_register_may_seldom_export():
    used = [3] * 45 + [-2] * 3 + [3] * 45
    result = found(np.cumsum([5000, *used]), running_totals=True)
    assert result.series[0].values.tolist() == used


@pytest.mark.parametrize(
    "readings",
    [
        [350] * 9 + [351.2, 354, 356.7] + [357.1] * 9,
        [1245.1, 1245.2, 0, 1245.4],
        [1245.1, 1245.1, 0, 1245.1],
        500 + np.cumsum([0.25] * 15 + [-0.5] * 15),
        -500 - np.cumsum([0.25, 0.5] * 15),
    ],
    ids=["charger", "drop-out", "idle drop-out", "net", "negative"],
)
def test_a_register_is_not_taken_for_energy_in_periods(readings):
    with pytest.raises(SourceError, match="running_totals"):
        found(readings)


def test_a_chargers_day_is_a_counter_only_if_it_falls_at_midnight():
    hours = range(0, 72 * 60, 60)
    counter = found(([0] * 18 + [4, 15, 17, 17, 17, 17]) * 3, hours, start=MIDNIGHT)
    assert counter.series[0].values[:24].tolist() == [0] * 17 + [4, 11, 2, 0, 0, 0, 0]
    used = ([0] * 12 + [1, 4, 9, 10.5, 11, 11] + [0] * 6) * 3
    assert found(used, hours, start=MIDNIGHT).series[0].values.tolist() == used


@pytest.mark.parametrize(
    ("name", "used"),
    [
        *((name, [1, 2, 3, 5]) for name in ("Counterparty kWh", "Acumulador kWh", "Zähler kWh")),
        ("1.8.0 kWh", [1, 2, 3, 5, 4, 6, 7, 9]),
        ("kWh", [156.25] * 4),
    ],
)
def test_energy_in_periods_is_not_taken_for_a_register(name, used):
    assert found(used, header=f"time,{name}").series[0].values.tolist() == used


def test_like_gaps_among_others_are_no_change_of_step_even_at_the_start():
    minutes = [0, 30, 60, *range(90, 200, 15), *range(240, 300, 15)]
    assert set(found([1] * len(minutes), minutes).series[0].minutes) == {15}


def test_rows_on_a_grid_are_not_averaged_across_its_many_gaps():
    minutes = np.cumsum([0, *[5, 15, 10, 20] * 6]).tolist()
    result = found([1] * 25, minutes, stamp="start")
    assert by_minute(result) == dict.fromkeys(minutes, 1)
    assert set(result.series[0].minutes) == {5}


def test_lost_rows_of_energy_at_odd_times_are_a_gap():
    result = found([7] * 9, [-1, 6, 13, 20, 48, 55, 62, 69, 76], stamp="end")
    assert by_minute(result) == {0: 15, 60: 15}


@pytest.mark.parametrize("sign", [1, -1])
def test_a_net_counter_of_one_day_starts_again_from_either_side(sign):
    readings = sign * np.array([2, -1, -3, -6, -8, 0, 1, 3, 2, 4])
    result = found(readings, range(-300, 300, 60), start=MIDNIGHT, running_totals=True)
    assert (sign * result.series[0].values).tolist() == [-3, -2, -3, -2, 1, 2, -1, 2]
