from datetime import timedelta

import pytest
from numpy.testing import assert_allclose

from tests.delivery.desk import CARS, DAY, HEADER, NEXT, TOWN, WIDE, hours, market, stay

DEPOT = f"""
portfolio = {{ max_import_mw = 1.05, max_export_mw = 0 }}
assets = [{TOWN}, {{ name = "vans", {CARS} }}]
"""


def vans(count, kwh, leave=(NEXT, 6)):
    return [HEADER, *(stay(f"van-{n}", (DAY, 18), leave, 0, kwh) for n in range(count))]


@pytest.mark.parametrize(
    ("strategy", "dispatch"),
    [
        ("stochastic", "false"),
        ("stochastic", "true"),
        ("deterministic", "false"),
        ("passive", "false"),
        ("perfect", "false"),
    ],
)
def test_a_depot_charges_before_midnight_what_the_night_has_no_room_for(desk, strategy, dispatch):
    """The vans need 0.5 MWh. The cheap hours after midnight have room for 6 x 0.05."""
    depot = desk(f"dispatch.enabled = {dispatch}{DEPOT}", sessions=vans(10, 50))
    depot.simulate(DAY, NEXT, strategy)
    assert depot.rows("SELECT round(departure_mwh, 6), count(*) FROM ev_sessions GROUP BY 1") == [
        (0.05, 10)
    ]
    # A tenth of tomorrow's room is kept in reserve. Unmanaged vans take all there is.
    tonight_mwh = {"perfect": 0.2, "passive": 0.3}.get(strategy, 0.23)
    assert depot.delivered("vans").sum() == pytest.approx(tonight_mwh, abs=1e-5)
    assert depot.value("SELECT max(metered_mwh) FROM settlement") == pytest.approx(1.05)
    assert depot.said("deliver", NEXT) == ""


def test_a_shortfall_degrades_the_plan_that_foresees_it_and_the_delivery(desk):
    depot = desk(DEPOT, sessions=vans(10, 70)).simulate(DAY, NEXT)
    assert depot.delivered("vans").sum() == pytest.approx(6 * 0.05)
    assert "short, by 0.1 MWh in all" in depot.said("reschedule")
    assert "short, by 0.1 MWh in all" in depot.said("deliver", NEXT)


def test_a_stay_beyond_the_horizon_is_not_all_put_off(desk):
    """84 hours have room for 0.42 MWh, and the last two days for 0.15."""
    last = DAY + timedelta(4)
    depot = desk(DEPOT.replace("1.05", "1.005"), sessions=vans(5, 70, (last, 6)))
    depot.simulate(DAY, last)
    assert depot.value("SELECT min(departure_mwh) FROM ev_sessions") == pytest.approx(0.07)


@pytest.mark.parametrize("dispatch", ["true", "false"])
def test_a_car_whose_plug_out_is_never_reported_is_charged_once(desk, dispatch):
    first = DAY - timedelta(3)
    sessions = [
        f"{HEADER},actual_arrival,actual_departure",
        stay("car", (first, 8), (first, 18), 10, 55, (first, 8), ""),
    ]
    cars = desk(f"dispatch.enabled = {dispatch}{DEPOT}", sessions=sessions).simulate(first, DAY)
    assert cars.value(
        "SELECT sum(energy_mwh) FROM asset_results WHERE asset = 'vans'"
    ) == pytest.approx(0.045)
    assert "has no plug-out for car" in cars.said("deliver", first + timedelta(1))


@pytest.mark.parametrize(("carry_over", "earned_eur"), [("true", 180), ("false", 90)])
def test_a_battery_that_carries_over_buys_tonight_for_the_morning(desk, carry_over, earned_eur):
    """It buys at 20 in the last hour and sells at 200 in the first. Held at half, it earns half."""
    battery = (
        "kind = 'battery', max_power_mw = 1, capacity_mwh = 1, initial_mwh = 0.5, "
        f"carry_over = {carry_over}"
    )
    store = desk(
        f"{WIDE}assets = [{{ name = 'store', {battery} }}]", market(hours(110, {0: 200, 23: 20}))
    )
    store.simulate(DAY, NEXT + timedelta(1))
    assert store.delivered("store", NEXT, "stored_mwh")[-1] == pytest.approx(
        1 if carry_over == "true" else 0.5
    )
    assert_allclose(store.delivered("store", NEXT), store.planned("store", NEXT), atol=1e-7)
    paid_eur = store.value("SELECT total_eur FROM daily_results WHERE delivery_day = ?", NEXT)
    assert -paid_eur == pytest.approx(earned_eur, abs=0.01)
