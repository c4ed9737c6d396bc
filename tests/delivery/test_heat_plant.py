"""A heat plant from bid to bill. The column `load` is its demand for heat, of 1 MW.

A MWh of the boiler's heat takes 1.25 MWh of gas. A MWh of the CHP unit's power takes 4, and comes
with 2 MWh of heat. So with gas at 20 EUR/MWh it pays from 30 EUR/MWh.
"""

import csv
import json
from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flexbid import load_config
from flows.outputs import hand_on
from tests.delivery.desk import DAY, NEXT, WIDE, during, hours, market
from tests.delivery.test_bills import bill, site

CHP = "chp = { max_power_mw = 1, fuel_efficiency = 0.25, heat_efficiency = 0.5 }"
BURNERS = f"{CHP}, boiler = {{ max_heat_mw = 2, efficiency = 0.8 }}"
GAS = f"{BURNERS}, fuel_eur_mwh = 20"
PUMP = "heat_pump = { max_power_mw = 1, cop = 2 }"
PEAK = hours(10, {19: 50, 20: 50})
RUN = hours(0, {19: -0.5, 20: -0.5})
SPARE = "chp_heat_mw + heat_pump_heat_mw + boiler_heat_mw + tank_heat_mw + unserved_mw - dumped_mw"


def entry(keys):
    return f"{{ name = 'plant', kind = 'heat_plant', heat_demand = 'load', {keys} }}"


def plant(keys, top=WIDE):
    return f"{top}assets = [{entry(keys)}]"


def level(made, name, day=DAY):
    """Having checked that the heat balances."""
    gaps_mw = made.column("heat_plant_results", f"{SPARE} - heat_demand_mw", "plant", day)
    assert_allclose(gaps_mw, np.zeros(24), atol=1e-6)
    return made.column("heat_plant_results", name, "plant", day)


def with_gas(desk, prices):
    made = desk(plant(f"{BURNERS}, fuel_price = 'gas'"), market(PEAK))
    source = 'path = "gas.csv"\nknown_at = "D-1 22:00"\ncolumns = { "gas [EUR/MWh]" = "gas" }'
    made.config.write_text(f"{made.config.read_text()}\n[[sources]]\n{source}\n")
    write_gas(made, prices)
    return made


def write_gas(made, prices):
    earlier = {DAY - timedelta(n): 20 for n in range(9, 0, -1)}
    lines = [f"{day},{price}\n" for day, price in (earlier | prices).items()]
    (made.folder / "gas.csv").write_text("".join(["date,gas [EUR/MWh]\n", *lines]))


def test_it_sells_the_peak_and_beats_following_the_heat(desk):
    """22 hours at 25 EUR and two at 40 - 25, against 24 at 40 with sales of 160."""
    made = desk(plant(GAS), market(PEAK)).simulate().simulate(strategy="passive")
    assert_allclose(made.column("plans", "power_mw", "plant", where="strategy <> 'passive'"), RUN)
    costs = made.rows("SELECT operating_eur, cost_eur FROM daily_results ORDER BY strategy")
    assert costs[0] == pytest.approx((630, 580))
    assert costs[1][0] == pytest.approx(960)


def test_the_bid_does_not_see_the_days_gas_price_but_the_accounts_do(desk):
    made = with_gas(desk, {DAY: 100, NEXT: 100}).simulate()
    assert_allclose(made.planned("plant"), RUN)
    assert_allclose(level(made, "operating_eur"), hours(125, {19: 200, 20: 200}))
    assert not made.simulate(NEXT).planned("plant", NEXT).any()


def test_a_day_is_pending_until_its_gas_has_a_price(desk):
    made = with_gas(desk, {}).trade().settle()
    assert made.value("SELECT status FROM daily_results") == "pending"
    write_gas(made, {DAY: 40})
    made.settle(NEXT, "10:00")
    assert made.rows("SELECT status, operating_eur FROM daily_results") == [("settled", 1260)]


def test_a_period_is_pending_until_its_demand_is_read(desk):
    table = market(PEAK)
    table.loc[during(DAY, 5, 6), "load"] = np.nan
    made = desk(plant(GAS), table).simulate()
    assert np.flatnonzero(np.isnan(made.delivered("plant"))).tolist() == [5]


def test_a_meter_does_not_show_the_boilers_fuel_so_the_demand_is_awaited(desk):
    """630 EUR, and 25 more for the second MWh at five."""
    table = market(PEAK)
    table.loc[during(DAY), "power"] = RUN
    table.loc[during(DAY, 5, 6), "load"] = np.nan
    live = desk(plant(f"{GAS}, meter = 'power'"), table).trade().settle()
    assert live.value("SELECT pending_periods FROM daily_results") == 1
    live.write_market(table.fillna({"load": 2}))
    live.settle(NEXT, "10:00")
    assert live.rows("SELECT status, operating_eur FROM daily_results") == [("settled", 655)]


def test_a_cold_day_is_met_by_the_boiler_then_the_chp_and_the_rest_is_reported(desk):
    table = market(PEAK)
    table.loc[during(DAY), "load"] = hours(1, {6: 2, 7: 3, 8: 5})
    made = desk(plant(GAS), table).simulate()
    assert_allclose(made.delivered("plant"), RUN + hours(0, {7: -0.5, 8: -1}))
    assert_allclose(level(made, "unserved_mw"), hours(0, {8: 1}))
    assert "unserved, as its units are too small at 08:00" in made.said("deliver")


def test_a_full_connection_holds_it_back_and_the_heat_still_balances(desk):
    table = market(PEAK)
    table.loc[during(DAY, 7, 8), "load"] = 2.0
    made = desk(plant(PUMP, WIDE.replace("import_mw = 9", "import_mw = 0.75")), table).simulate()
    assert_allclose(made.delivered("plant"), hours(0.5, {7: 0.75}))
    assert_allclose(level(made, "unserved_mw"), hours(0, {7: 0.5}), atol=1e-9)
    assert made.said("deliver") == "plant leaves heat unserved at 07:00"


def test_a_battery_stops_charging_before_heat_goes_unserved(desk):
    table = market(hours(100, {7: 10, 20: 200}))
    table.loc[during(DAY, 7, 8), "load"] = 2.0
    store = "{ name = 'store', kind = 'battery', max_power_mw = 0.5, capacity_mwh = 0.5 }"
    top = WIDE.replace("import_mw = 9", "import_mw = 1")
    made = desk(f"{top}assets = [{entry(PUMP)}, {store}]", table).simulate()
    assert (made.planned("store")[7], made.delivered("store")[7]) == pytest.approx((0.5, 0))
    assert not level(made, "unserved_mw").any()


def test_the_tank_is_filled_for_the_next_morning(desk):
    prices = hours(100, {0: 300, 23: 10})
    made = desk(plant(f"{PUMP}, tank.capacity_mwh = 1"), market(prices)).simulate(DAY, NEXT)
    assert level(made, "stored_mwh")[-1] == pytest.approx(1)
    assert level(made, "tank_heat_mw", NEXT)[0] == pytest.approx(1)


def test_a_metered_trip_is_made_up_by_the_boiler(desk):
    table = market(PEAK)
    table.loc[during(DAY), "power"] = hours(0, {19: -0.5})
    live = desk(plant(f"{GAS}, meter = 'power'"), table).trade().settle()
    assert_allclose(level(live, "boiler_heat_mw"), hours(1, {19: 0}))
    assert live.value("SELECT operating_eur FROM daily_results") == pytest.approx(615)
    assert live.said("deliver") == "plant does not follow its set-points at 20:00"


def test_a_tank_reading_that_dips_and_comes_back_burns_no_fuel(desk):
    """The CHP unit meets the demand all day. Only the last hour's 0.4 MWh more is the boiler's."""
    table = market(hours(50)).assign(power=-0.5, charge=50.0)
    table.loc[during(DAY), "charge"] = hours(50, {3: 48, 9: 47, 10: 49, 23: 54})
    keys = "meter = 'power', state_of_charge = 'charge', tank.capacity_mwh = 10"
    live = desk(plant(f"{GAS}, {keys}"), table).trade().settle()
    assert_allclose(level(live, "boiler_heat_mw"), hours(0, {23: 0.4}), atol=1e-9)


def test_an_intraday_plan_starts_from_the_measured_tank(desk):
    """It is found full at nine, where the plan had it empty, and so can spare the dear hour."""
    table = market(hours(100, {12: 300}) - np.arange(24) / 10)
    table.loc[during(DAY, 8, 9), "charge"] = 100.0
    keys = "heat_pump = { max_power_mw = 0.5, cop = 2 }, tank.capacity_mwh = 2"
    live = desk(plant(f"{keys}, state_of_charge = 'charge'"), table, auctions="[3]").trade()
    assert live.planned("plant")[12] == pytest.approx(0.5)
    live.at(DAY, "09:30", DAY, "intraday_3").at(DAY, "11:00")
    assert level(live, "stored_mwh")[8] == pytest.approx(2)
    assert live.planned("plant", auction="intraday_3")[12] == pytest.approx(0)


@pytest.mark.parametrize("form", ["json", "csv"])
def test_dispatch_tells_the_controller_each_units_output(desk, form):
    top = f"dispatch.enabled = true\n{WIDE}"
    top += f"outputs = [{{ name = 'drop', folder = 'out', format = '{form}' }}]\n"
    live = desk(plant(GAS, top), market(hours(10, {1: 50}))).trade().dispatch(2)
    assert not hand_on(load_config(live.config))
    text = max((live.folder / "out").glob("setpoints*")).read_text()
    if form == "json":
        [row] = json.loads(text)["rows"]
        row |= row["levels"]
    else:
        [row] = csv.DictReader(text.splitlines())
        assert list(row).index("gain_mwh") + 1 == list(row).index("boiler_heat_mw")
    assert [float(row[key]) for key in ("power_mw", "chp_mw", "boiler_heat_mw")] == [-0.5, 0.5, 0]
    assert live.said("dispatch") == ""


@pytest.mark.parametrize("live", [False, True])
def test_a_member_pays_no_more_than_alone(desk, live):
    """Alone, it sells 12 MWh at 40 and burns 960 EUR. Here it sells 1 and burns 630."""
    made = desk(site(entry(GAS)), market(PEAK))
    made = made.trade().settle() if live else made.simulate()
    assert bill(made) == (-40, 630, 110 + 110, 370, 480)


def test_a_member_cannot_save_alone_by_going_cold(desk):
    """12 MWh at 200 either way, and with a flat price nothing to share."""
    made = desk(
        site(entry(f"{PUMP}, tank = {{ capacity_mwh = 2, initial_mwh = 2 }}")), market(hours(60))
    )
    [(bill_eur, alone_eur)] = made.simulate().rows("SELECT bill_eur, alone_eur FROM member_bills")
    drawn_mwh = made.delivered("plant").sum()
    assert 11 <= drawn_mwh <= 12 + 1e-6
    assert (bill_eur, alone_eur) == pytest.approx((200 * drawn_mwh,) * 2, abs=0.02)


def test_a_unit_that_is_derated_after_the_bid_is_dispatched_within_its_new_limit(desk):
    live = desk(plant(GAS, f"dispatch.enabled = true\n{WIDE}"), market(hours(50))).trade()
    live.edit_config("max_power_mw = 1", "max_power_mw = 0.3")
    assert live.dispatch(1).column("setpoints", "power_mw", "plant") == pytest.approx([-0.3])
