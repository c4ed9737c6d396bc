from dataclasses import replace
from datetime import timedelta

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from flexbid.assets.ev.fleet import EvFleet
from flexbid.config.model import with_bookings
from flexbid.errors import ConfigError
from tests.flexbid.assets.planning import best, context, plan_of, said
from tests.flexbid.builders import floats, horizon, local, periods

HEADER = "vehicle,arrival,departure,arrival_mwh,target_mwh"
NIGHT, KEY = "a,2024-09-10 00:00,2024-09-10 04:00,1,2.5", "a 2024-09-09T22:00Z"
LATER = local("2024-09-12")


@pytest.fixture
def fleet(tmp_path):
    def build(*lines, header=HEADER, **keys):
        path = tmp_path / f"ev{len(list(tmp_path.iterdir()))}.csv"
        path.write_text("\n".join([header, *lines, ""]))
        defaults = {
            "max_charge_mw": 1,
            "capacity_mwh": 8,
            "timezone": "Europe/Madrid",
            "sessions": path,
        }
        return with_bookings(EvFleet(name="cars", kind="ev_fleet", **defaults | keys), tmp_path)

    return build


@pytest.mark.parametrize(
    ("mode", "power"),
    [
        ("continuous", [1, 0, 0.5, 0]),
        ("on_off", [1, 0, 1, 0]),
        ("block", [0, 0, 1, 1]),
        ("bidirectional", [1, -1, 1, 0.5]),
    ],
)
def test_each_mode_by_hand_and_with_an_unattainable_target(fleet, mode, power):
    assert_allclose(best(fleet(NIGHT, charging=mode), [10, 90, 20, 30])[0].power_mw, power)
    asset = fleet(NIGHT.replace("2.5", "7"), charging=mode)
    result, breach = asset.review(best(asset, [10, 90, 20, 30])[0], context(time=LATER))
    assert str(breach) == "leaves 1 of its vehicles short, by 2 MWh in all"
    assert (result.departure_mwh, result.attainable) == (5, False)


def test_a_target_that_is_just_in_reach_is_attainable(fleet):
    asset = fleet("a,2024-09-10 00:00,2024-09-10 01:00,0.7,0.8", max_charge_mw=0.1)
    assert next(asset.review(best(asset, [1] * 4)[0], context(time=LATER))).attainable


def test_two_sessions_a_day_and_one_across_midnight(fleet):
    asset = fleet(
        "a,2024-09-10 00:00,2024-09-10 02:00,0,1", "a,2024-09-10 02:00,2024-09-10 06:00,0,3"
    )
    plan, cost = best(asset, [20, 10, 30, 90, 50, 50], context(ahead=timedelta(hours=2)), ahead=2)
    assert_allclose(plan.power_mw, [0, 1, 1, 0, 1, 1])
    assert cost == pytest.approx(140)
    tomorrow = context(day_grid=periods(8).part(4, 4), before=plan.cut(0, 4))
    assert_allclose(best(asset, [9, 9, 1, 1], tomorrow)[0].power_mw, [1, 1, 0, 0])


@pytest.mark.parametrize(("cautious", "expected"), [(False, (2, 14, 2)), (True, (5, 12, 1.557))])
def test_margins_split_the_risk(fleet, cautious, expected):
    # Each of three tails gets 0.8 * 5% / 3, which is 2.216 deviations.
    deviations = {"arrival_sd_minutes": 60, "departure_sd_minutes": 30, "arrival_sd_mwh": 0.2}
    asset = fleet("a,2024-09-10 02:00,2024-09-10 14:00,2,3", **deviations)
    (need,) = asset.state(context(24, cautious=cautious)).needs
    assert (need.first, need.end, need.stored_mwh) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("now", "same"), [("00:30", True), ("01:00", False)])
def test_an_outcome_counts_only_once_it_has_happened(fleet, now, same):
    header = f"{HEADER},actual_arrival,actual_departure,actual_arrival_mwh"
    one, two = (
        fleet(f"{NIGHT},{outcome}", header=header).state(context(time=local(f"2024-09-10 {now}")))
        for outcome in ("2024-09-10 01:00,2024-09-10 02:00,0", ",,")
    )
    assert (one == two) == same
    assert one.needs[0].end == 4


def test_delivery_follows_the_stay_and_the_availability(fleet):
    header = f"{HEADER},actual_arrival,actual_departure"
    asset = fleet(f"{NIGHT},2024-09-10 00:30,2024-09-10 03:00", header=header)
    plan = plan_of(1, 1, 1, 1, parts={KEY: np.ones(4)})
    done = asset.deliver(plan, context(time=LATER, available=(1, 0.25, 1, 1)))
    assert_allclose(done.power_mw, [0.5, 0.25, 0.75, 0])


@pytest.mark.parametrize(
    ("mode", "gains", "fault"),
    [
        ("continuous", (1.5, 0, 0, 0), f"exceeds the charger or stay of {KEY} in period 1"),
        ("on_off", (1, 0.5, 0, 0), f"modulates {KEY} in period 2"),
        ("block", (1, 0, 1, 0), f"restarts {KEY} in period 3"),
        ("bidirectional", (-1, -1, 1, 1), f"takes {KEY} outside its battery's range in period 2"),
    ],
)
def test_a_broken_plan_is_named(fleet, mode, gains, fault):
    asset, plan = fleet(NIGHT, charging=mode), plan_of(*gains, parts={KEY: floats(*gains)})
    given = horizon(4), asset.state(context())
    assert said(asset.violations(plan, *given))[0] == fault
    assert "vehicles' sum" in said(asset.violations(replace(plan, parts={}), *given))[0]


def test_other_dialects_give_the_same_session(fleet, tmp_path):
    header = "Vehicle; Arrival ;DEPARTURE;Arrival (kWh);target kwh"
    spanish = fleet(
        "a;10/09/2024 0:00;10/09/2024 4:00;1000,0;2500,0", header=header, date_order="dmy"
    )
    book, start = openpyxl.Workbook(), local("2024-09-10").replace(tzinfo=None)
    book.active.append(HEADER.split(","))
    book.active.append(["a", start, start + timedelta(hours=4), 1, 2.5])
    book.save(tmp_path / "ev.xlsx")
    for asset in (spanish, fleet(sessions=tmp_path / "ev.xlsx")):
        assert asset.state(context()).needs == ((KEY, 0, 4, 1, 2.5, False),)
    assert fleet().state(context()).needs == ()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (NIGHT, "line 3: 'a' is still plugged in from line 2"),
        ("b,2024-09-10 05:00,2024-09-10 04:00,1,2", "line 3: the departure is not after"),
        ("b,2024-09-10 00:00,2024-09-10 04:00,1,9", "line 3: '9' in column 'target_mwh'.* 8 MWh"),
        ("b,2024-10-27 02:30,2024-10-27 09:00,1,2", "line 3: .* occurs twice"),
        ("b,soon,2024-09-10 04:00,1,2", "[Ll]ine 3"),
    ],
)
def test_a_bad_row_is_refused_by_file_and_line(fleet, line, cause):
    with pytest.raises(ConfigError, match=rf"ev0\.csv.*{cause}"):
        fleet(NIGHT, line)


def test_local_times_need_a_zone(fleet):
    with pytest.raises(ConfigError, match=r"line 2: .* Set timezone in the fleet's entry"):
        fleet(NIGHT, timezone=None)


def test_patterns_give_local_sessions_that_have_used_their_distance():
    stops = [{"arrival": "18:00", "departure": "07:00", "distance_km": 100}]
    pattern = {"vehicles": 1, "stops": stops, "spread_minutes": 0, "distance_spread": 0}
    asset = EvFleet(
        name="cars", kind="ev_fleet", max_charge_mw=0.01, capacity_mwh=0.05, patterns=[pattern]
    )
    needs = asset.state(context(24)).needs
    assert_allclose([need[1:5] for need in needs], [(0, 7, 0.022, 0.04), (18, 31, 0.022, 0.04)])


def test_a_vehicle_named_like_a_comment_is_read(tmp_path):
    stay = "2024-09-10T08:00Z,2024-09-10T12:00Z,0.01,0.02"
    rows = [f"{name},{stay}" for name in ("#A7", "van", "#7")]
    path = tmp_path / "sessions.csv"
    path.write_text("\n".join(["vehicle,arrival,departure,arrival_mwh,target_mwh", *rows]) + "\n")
    fleet = EvFleet(name="cars", kind="ev_fleet", max_charge_mw=1, capacity_mwh=1, sessions=path)
    found = with_bookings(fleet, tmp_path).bookings
    assert [session.vehicle for session in found] == ["#A7", "van", "#7"]
