"""Fuel, cold starts, calls and reserve, from the bid to the bill."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flexbid import load_config
from flexbid.errors import ConfigError
from tests.delivery.desk import DAY, NEXT, TOWN, WIDE, during, hours, market

ENGINE = 'name = "engine", kind = "generator", min_power_mw = 1, max_power_mw = 4'
STORE = 'name = "store", kind = "battery", max_power_mw = 1, capacity_mwh = 2, initial_mwh = 1'
RESERVES = "SELECT required_mw, held_mw FROM reserves WHERE delivery_day = ? ORDER BY period_start"


def reserving(reserve, *assets):
    return f"""portfolio = {{ max_import_mw = 9, max_export_mw = 9, {reserve} }}
    assets = [{", ".join(assets)}]
    """


@pytest.mark.parametrize(
    ("strategy", "dispatch"),
    [("deterministic", "true"), ("stochastic", "false"), ("perfect", "false")],
)
def test_a_generator_is_bid_and_run_with_room_for_the_reserve(desk, strategy, dispatch):
    """It holds 0.5 MW and half the load: on all day, and at 3 of its 4 MW when that pays."""
    engine = f"{{ {ENGINE}, cost_eur_mwh = 50 }}"
    toml = reserving("reserve_mw = 0.5, reserve_load_share = 0.5", TOWN, engine)
    done = desk(f"dispatch.enabled = {dispatch}\n{toml}", market(hours(20, {19: 200})))
    done.simulate(strategy=strategy)
    assert_allclose(done.delivered("engine"), hours(-1, {19: -3}), atol=1e-6)
    assert_allclose(done.rows(RESERVES, DAY), np.c_[hours(1), hours(3, {19: 1})], atol=1e-6)
    assert done.value("SELECT max(abs(imbalance_mwh)) FROM settlement") < 1e-3
    assert done.said("deliver") == ""


def test_a_reserve_follows_the_expected_load_and_an_outage_breaks_it(desk):
    table = market()
    table.loc[during(DAY, 5, 6), "load"] = 3.0
    table.loc[during(DAY, 8, 9), "ready"] = 0.0
    engine = f'{{ {ENGINE}, availability = "ready" }}'
    toml = reserving("reserve_load_share = 0.5", TOWN, engine)
    surprised = desk(toml, table, outages_known="end").simulate()
    assert_allclose(surprised.rows(RESERVES, DAY), np.c_[hours(0.5), hours(0.5, {8: 0})], atol=1e-6)
    assert surprised.rows("SELECT breach, excess FROM breaches WHERE scope = 'portfolio'") == [
        ("holds too little reserve", pytest.approx(0.5))
    ]
    assert "holds too little reserve at 08:00" in surprised.said("deliver")
    warned = desk(toml, table).simulate()
    for step in ("bid", "reschedule"):
        assert "does not hold the reserve: 0.5 MW short at 08:00" in warned.said(step)


def test_a_battery_keeps_the_charge_behind_the_reserve_and_an_unread_one_is_not_judged(desk):
    toml = reserving("reserve_mw = 0.25, reserve_h = 2", TOWN, f'{{ {STORE}, meter = "power" }}')
    table = market(hours(100, {3: 300}))
    done = desk(toml, table).simulate()
    assert done.delivered("store", name="stored_mwh").min() >= 0.5 - 1e-6
    assert done.delivered("store")[3] == pytest.approx(-0.75)
    assert done.said("deliver") == ""
    table.loc[during(DAY), "power"] = np.nan
    live = desk(toml, table).trade().settle()
    assert set(live.rows(RESERVES, DAY)) == {(0.25, None)}
    assert not live.rows("SELECT * FROM breaches")


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        (reserving("reserve_mw = 1", TOWN), "No asset can hold the reserve"),
        (reserving("reserve_mw = 3.5", f"{{ {ENGINE} }}"), "can hold at most 3 MW"),
        (reserving("reserve_mw = 1, reserve_h = 4", f"{{ {STORE} }}"), "at most 0.5 MW for 4 h"),
        (reserving("reserve_load_share = 0.1", f"{{ {ENGINE} }}"), "needs a load asset"),
        (
            'coordination.method = "admm"\nsites = [{ name = "yard" }]\n'
            + reserving("reserve_mw = 1", f'{{ {ENGINE}, site = "yard" }}'),
            "ADMM cannot hold a reserve",
        ),
    ],
)
def test_a_reserve_that_cannot_be_held_is_refused(desk, toml, message):
    with pytest.raises(ConfigError, match=message):
        load_config(desk(toml).config)


@pytest.mark.parametrize("dispatch", ["false", "true"])
def test_a_call_crosses_midnight_for_one_fee_which_the_member_is_credited(desk, dispatch):
    """One call of two hours a day: 0.5 MW at 150 EUR/MWh, and 20 EUR, against a price of 400."""
    shed = (
        'name = "shed", kind = "interruptible", load = "town", site = "mill", max_share = 0.5, '
        "cost_eur_mwh = 150, min_call_mw = 0.2, min_call_h = 2, max_call_h = 2, rest_h = 3, "
        "max_calls_per_day = 1, call_eur = 20"
    )
    toml = f"""{WIDE}dispatch.enabled = {dispatch}
    tariffs.flat = {{ kind = "fixed", buy_eur_mwh = 100, sell_eur_mwh = 0, gain_share = 0 }}
    sites = [{{ name = "mill", tariff = "flat" }}]
    assets = [{{ name = "town", kind = "load", actual = "load", site = "mill" }}, {{ {shed} }}]
    """
    table = market(hours(100, {23: 400, 0: 400}))
    done = desk(toml, table, auctions="[3]").simulate(DAY, NEXT)
    assert_allclose(done.delivered("shed", DAY), hours(0, {23: -0.5}), atol=1e-6)
    assert_allclose(done.delivered("shed", NEXT), hours(0, {0: -0.5, 23: -0.5}), atol=1e-6)
    assert_allclose(done.delivered("shed", NEXT, "operating_eur"), hours(0, {0: 75, 23: 95}))
    assert done.value("SELECT operating_eur FROM member_bills WHERE delivery_day = ?", NEXT) == -170
    assert not done.rows("SELECT * FROM breaches")


def test_plans_take_the_last_fuel_price_and_the_accounts_the_true_one(desk):
    """Gas is at 30 until the day, and then 40. The first start is cold, and the next one hot."""
    table = market(hours(20, {19: 400})).assign(gas=30.0)
    table.loc[table.index >= during(DAY).start, "gas"] = 40.0
    engine = (
        'name = "engine", kind = "generator", min_power_mw = 1, max_power_mw = 1, start_eur = 10, '
        'cold_start_eur = 50, cold_after_h = 23, fuel_price = "gas", fuel_efficiency = 0.5'
    )
    done = desk(f"{WIDE}tariff_groups.groups = 1\nassets = [{{ {engine} }}]", table)
    gas = 'path = "market.csv"\nunit = "EUR/MWh"\nknown_at = "end"\ncolumns = { gas = "gas" }'
    done.config.write_text(f"{done.config.read_text()}[[sources]]\n{gas}")
    done.simulate(DAY, NEXT)
    assert_allclose(done.planned("engine", name="operating_eur"), hours(0, {19: 60 + 50}))
    assert_allclose(done.delivered("engine", DAY, "operating_eur"), hours(0, {19: 80 + 50}))
    assert_allclose(done.delivered("engine", NEXT, "operating_eur"), hours(0, {19: 80 + 10}))
    study = "SELECT own_eur_mwh, paid_before_eur, paid_after_eur FROM tariff_groups"
    assert done.rows(f"{study} WHERE delivery_day = ?", DAY) == [pytest.approx((60, 110, 110))]
