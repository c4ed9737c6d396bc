"""`flexbid study`, on days that can be worked out by hand."""

import numpy as np
import pytest

from flexbid import load_config
from flexbid.errors import ConfigError
from flows import accounts
from flows.repair import repair
from tests.delivery.desk import DAY, HEADER, NEXT, POINT, WIDE, during, hours, market, stay
from warehouse.questions import settings_for, traded_days

LOSSLESS = "charge_efficiency = 1, discharge_efficiency = 1"
TWO = f"""{WIDE}
sites = [{{ name = "a" }}, {{ name = "b" }}]
assets = [
  {{ name = "town", site = "a", kind = "load", actual = "load", critical_share = 0.5 }},
  {{ name = "store", site = "b", kind = "battery", max_power_mw = 1, capacity_mwh = 3, \
initial_mwh = INITIAL, wear_eur_mwh = 0.001, {LOSSLESS} }},
]
"""
MEMBERS = f"""{WIDE}
tariffs.flat = {{ kind = "fixed", buy_eur_mwh = 200 }}
tariffs.spot = {{ kind = "dynamic", buy_eur_mwh = 10 }}
sites = [{{ name = "a", tariff = "flat" }}, {{ name = "b", tariff = "spot" }}]
assets = [
  {{ name = "town", site = "a", kind = "load", actual = "load" }},
  {{ name = "mill", site = "b", kind = "load", actual = "power" }},
  MORE
]
"""
STORE = '{ name = "store", site = "a", kind = "battery", max_power_mw = 1, capacity_mwh = 2 },'
CASES = """SELECT outage_case, critical_unserved_mwh, non_critical_unserved_mwh, hours_survived
    FROM outages"""


def ask(desk, name, **changes):
    config = load_config(desk.config)
    days, settings = traded_days(config, DAY, DAY, POINT), settings_for(config, name, changes)
    assert not accounts.ask(config, days, POINT, settings).failures
    return desk


def two(desk, initial_mwh, table=None):
    table = market(hours(100)) if table is None else table
    return desk(TWO.replace("INITIAL", str(initial_mwh)), table).simulate()


def cases(desk):
    return {name: pytest.approx(rest, abs=1e-5) for name, *rest in desk.rows(CASES)}


def notes(desk):
    return " ".join(note for (note,) in desk.rows("SELECT note FROM study_notes"))


def test_a_battery_fills_only_for_an_outage_that_is_foreseen(desk):
    asked = ask(two(desk, 0), "outage", starts=["18:00"], reserve_mw=0.5)
    assert cases(asked) == {
        "networked": [2, 2, 0],
        "alone": [2, 2, 0],
        "foreseen": [0, 1, 4],
        "no reserve": [2, 2, 0],
        "reserve": [0, 2, 4],
    }
    costs = dict(asked.rows("SELECT outage_case, outage_eur FROM outages"))
    # 20 hours are bought at 100, and so is what the battery gives.
    assert costs["networked"] == pytest.approx(2000 + 2 * 5000 + 2 * 1000, abs=0.5)
    assert costs["foreseen"] == pytest.approx(2000 + 300 + 1000, abs=0.5)
    assert "no source has the energy" in notes(asked)


def test_an_outage_runs_past_midnight_from_the_delivered_charge(desk):
    asked = ask(two(desk, 3), "outage", starts=["22:00"], hours=8)
    assert cases(asked)["networked"] == [1, 4, 6]
    assert cases(asked)["alone"] == [4, 4, 0]
    shared = "SELECT role, diffusion_mw FROM outage_sharing ORDER BY role"
    assert dict(asked.rows(shared)) == pytest.approx(
        {"shed critical": 0, "shed other": 0, "source": 1}, abs=1e-5
    )
    sheet = "SELECT action, priority, power_mw, headroom_mw FROM restoration ORDER BY entry"
    assert asked.rows(sheet) == [
        ("form the grid", None, 1, 1),
        ("connect load", 1, 0.5, 0.5),
        ("connect load", 2, 0.5, 0),
    ]


def test_a_load_above_its_forecast_saturates_the_battery(desk):
    table = market(hours(100))
    table.loc[during(DAY, 19, 20), "load"] = 1.25
    asked = ask(two(desk, 3, table), "outage", starts=["18:00"], hours=2)
    found = asked.rows("SELECT saturated, uncovered_mw FROM outage_droop ORDER BY period_start")
    assert found == [(False, pytest.approx(0, abs=1e-6)), (True, pytest.approx(0.25))]


@pytest.mark.parametrize("seed", range(3))
def test_an_outage_never_costs_less_unannounced_than_foreseen(desk, seed):
    rng = np.random.default_rng(seed)
    table = market(rng.uniform(-20, 300, 24))
    table["load"] = rng.uniform(0.2, 1.6, len(table))
    starts = [f"{hour:02}:00" for hour in rng.choice(24, 3, replace=False)]
    asked = ask(two(desk, 1, table), "outage", starts=starts, hours=int(rng.integers(1, 9)))
    dearer = asked.rows(
        """SELECT sum(if(outage_case = 'foreseen', -1, 1) * outage_eur) FROM outages
        WHERE outage_case IN ('networked', 'foreseen') GROUP BY outage_start"""
    )
    assert len(dearer) == 3
    assert np.min(dearer) > -0.01
    assert np.max(dearer) > 1
    assert "no better plan" not in notes(asked)


def test_an_outage_into_missing_readings_is_left_out(desk):
    table = market(hours(100))
    table.loc[during(NEXT, 0, 3), "load"] = np.nan
    asked = ask(two(desk, 3, table), "outage", starts=["12:00", "22:00"])
    assert asked.value("SELECT count(DISTINCT outage_start) FROM outages") == 1
    assert "load is not known throughout" in notes(asked)


def members(desk, more=""):
    """In two hours the town takes 0.5 MW more than ever before, and the mill as much less."""
    table = market(hours(100, {20: 300}) if more else hours(100)).assign(power=1.0)
    table.loc[during(DAY, 8, 10), ["load", "power"]] = 1.5, 0.5
    return desk(MEMBERS.replace("MORE", more), table).simulate()


def test_two_sites_with_opposite_errors_save_both_penalties_by_pooling(desk):
    asked = ask(members(desk), "contracts", fee_eur_day=7, fee_eur_mwh=1)
    # One buys 1 MWh at 150 and the other sells it at 50, where it was worth 100.
    pooling = "SELECT imbalance_alone_eur, imbalance_pooled_eur FROM pooling"
    assert np.array(asked.rows(pooling)) == pytest.approx(np.array([[50, 0], [50, 0]]), abs=1e-6)
    found = "SELECT contract, member_eur, aggregator_eur FROM contracts WHERE site = 'a'"
    assert {name: rest for name, *rest in asked.rows(found)} == {
        "flat": [5000, 2500],
        "own response": [2750, 250],
        "controlled": [5000, 2500],
        "alone": [2400 + 150 + 7 + 24, 0],
        "pool share": [2500, 0],
    }


def test_contracts_reconcile_to_the_cent_and_change_no_account(desk):
    traded = members(desk, STORE)
    views = ("bids", "trades", "plans", "deliveries", "settlement", "member_bills")
    before = [traded.rows(f"FROM {view}_versions ORDER BY ALL") for view in views]
    for name, changes in (("contracts", {}), ("outage", {"starts": ["20:00"]})):
        ask(traded, name, **changes)
    assert [traded.rows(f"FROM {view}_versions ORDER BY ALL") for view in views] == before
    rest = "SELECT member_eur - market_eur - own_eur - fees_eur - aggregator_eur FROM contracts"
    assert np.abs(traded.rows(rest)).max() < 1e-9
    assert traded.rows("SELECT site, member_eur FROM contracts WHERE in_force ORDER BY 1") == (
        traded.rows("SELECT site, bill_eur FROM member_bills ORDER BY 1")
    )
    assert traded.value("SELECT sum(market_eur) FROM contracts WHERE in_force") == pytest.approx(
        traded.value("SELECT round(sum(total_eur), 2) FROM settlement"), abs=1e-9
    )


def test_an_answer_is_withdrawn_when_its_day_is_settled_again(desk):
    asked = ask(members(desk), "contracts")
    table = market(hours(100)).assign(power=1.0)
    asked.write_market(table)
    assert asked.value("SELECT count(*) FROM contracts") == 10
    assert asked.settle().value("SELECT count(*) FROM contracts") == 0


def test_retail_prices_pass_on_half_of_a_dear_hour_and_keep_the_bill(desk):
    asked = ask(members(desk, STORE), "retail-prices", elasticity=-0.2)
    prices = "SELECT proposed_eur_mwh FROM retail_prices WHERE site = 'a' ORDER BY period_start"
    assert np.ravel(asked.rows(prices)) == pytest.approx(hours(200, {20: 300}) - 100 / 24)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("outages", {}, "no study 'outages'.*outage"),
        ("outage", {"starts": ["18:00+05:00"]}, "local times"),
        ("retail-prices", {}, "--elasticity"),
        ("retail-prices", {"elasticity": 0.2}, "elasticity"),
        ("contracts", {"hours": 4}, "hours"),
        ("local-trading", {}, r"\[local_trading\]"),
    ],
)
def test_a_question_that_cannot_be_asked_is_refused_by_name(desk, name, changes, message):
    with pytest.raises(ConfigError, match=message):
        settings_for(load_config(desk(TWO.replace("INITIAL", "0")).config), name, changes)


def interruptible(desk):
    """Half of the town is turned down in the one hour in which that pays for its lost sales."""
    more = '{ name = "cut", site = "a", kind = "interruptible", load = "town", max_share = 0.5, \
cost_eur_mwh = 10 },'
    toml = MEMBERS.replace("MORE", more).replace(
        "max_export_mw = 9", "max_export_mw = 9, loss_factor = 0.1, retail_eur_mwh = 200"
    )
    return desk(toml, market(hours(100, {3: 300}))).simulate()


def test_contracts_count_network_losses_and_what_an_owner_goes_without(desk):
    asked = ask(interruptible(desk), "contracts")
    found = "SELECT contract, market_eur, own_eur FROM contracts WHERE site = 'a'"
    found = {name: rest for name, *rest in asked.rows(found)}
    assert found["flat"] == pytest.approx([1.1 * 2600, 0])
    assert found["own response"] == pytest.approx([1.1 * 1300, 120])
    assert found["alone"] == found["pool share"] == pytest.approx([1.1 * 2450, 5])


def test_the_default_cap_allows_the_tariffs_own_peak(desk):
    table = market(hours(100, {20: 900})).assign(power=1.0)
    asked = ask(desk(MEMBERS.replace("MORE", ""), table).simulate(), "retail-prices", elasticity=-1)
    gain = "SELECT sum(proposed_margin_eur - normal_margin_eur) FROM retail_prices WHERE site = 'b'"
    # The tariff is the cost plus 10 in every hour, which no other prices beat at the same bill.
    assert asked.value(gain) == pytest.approx(0, abs=1e-6)
    assert "earns less" not in notes(asked)
    assert "b earns less" in notes(ask(asked, "retail-prices", elasticity=-1, cap_eur_mwh=300))


def test_an_outage_lasts_whole_periods_and_says_so(desk):
    asked = ask(two(desk, 3), "outage", starts=["23:30"], hours=0.25)
    found = "SELECT DISTINCT hours, critical_demand_mwh FROM outages"
    assert asked.rows(found) == [(1, 0.5)]
    assert "lasts 1 hours" in notes(asked)
    assert "begins at 23:00" in notes(asked)


def beside_the_town(desk, assets, table=None, sessions=None):
    town = '{ name = "town", kind = "load", actual = "load", critical_share = 0.5 }'
    table = market(hours(100)) if table is None else table
    return desk(f"{WIDE}assets = [{town}, {assets}]\n", table, sessions).simulate()


def test_charging_that_an_outage_prevents_is_shed_and_no_other_shortfall_is_charged_to_it(desk):
    cars = """{ name = "cars", kind = "ev_fleet", max_charge_mw = 0.5, capacity_mwh = 2, \
charge_efficiency = 0.9, sessions = "sessions.csv" }"""
    hurried, evening = (
        stay("v", (DAY, 1), (DAY, 3), 0, 2000),
        stay("w", (DAY, 18), (DAY, 22), 0, 900),
    )
    traded = beside_the_town(desk, cars, sessions=[HEADER, hurried, evening])
    asked = ask(traded, "outage", starts=["18:00"])
    assert cases(asked)["networked"] == [2, 2 + 1, 0]
    costs = dict(asked.rows("SELECT outage_case, outage_eur FROM outages"))
    assert costs["foreseen"] == pytest.approx(costs["networked"])


def test_heat_that_a_plant_fails_to_give_in_an_outage_is_noted(desk):
    plant = """{ name = "works", kind = "heat_plant", heat_demand = "load", fuel_eur_mwh = 30, \
chp = { max_power_mw = 0.1, fuel_efficiency = 0.4, heat_efficiency = 0.4 }, \
heat_pump = { max_power_mw = 1, cop = 2 } }"""
    asked = ask(beside_the_town(desk, plant), "outage", starts=["18:00"])
    assert "networked: works falls short" in notes(asked)


def test_an_island_is_dark_while_its_generator_cannot_come_down_to_the_load(desk):
    engine = """{ name = "engine", kind = "generator", max_power_mw = 4, cost_eur_mwh = 30, \
ramp_down_mw_per_h = 1 }"""
    asked = ask(beside_the_town(desk, engine), "outage", starts=["18:00"])
    # It gives 3 and then 2 MW to a load of 1 MW.
    assert cases(asked)["networked"] == [1, 1, 0]
    assert cases(asked)["foreseen"] == [0, 0, 4]


@pytest.mark.parametrize(("ready", "expected"), [(0.0, [2, 2, 0]), (1.0, [0, 0, 4])])
def test_pv_needs_a_source_that_is_available_and_says_if_none_runs(desk, ready, expected):
    assets = """{ name = "roof", kind = "pv", actual = "sun", scale = 3 }, { name = "engine", \
kind = "generator", max_power_mw = 4, cost_eur_mwh = 130, availability = "ready" }"""
    traded = beside_the_town(desk, assets, market(hours(100)).assign(ready=ready))
    asked = ask(traded, "outage", starts=["11:00"])
    assert cases(asked)["networked"] == expected
    assert ("grid-forming inverter" in notes(asked)) == bool(ready)


def test_a_warning_gains_nothing_by_interruptions_that_lose_more_in_sales(desk):
    asked = ask(interruptible(desk), "outage", starts=["18:00"])
    costs = dict(asked.rows("SELECT outage_case, outage_eur FROM outages"))
    # The town is bought for 20 hours, less 0.5 MWh at 300 that costs 10 + 200, and dark for 4.
    assert costs["networked"] == costs["foreseen"] == pytest.approx(2200 - 45 + 4 * 5000)


def test_an_outage_past_midnight_keeps_its_days_terms_after_an_edit(desk):
    traded = two(desk, 3)
    edited = traded.config.read_text().replace("share = 0.5", "share = 0.9").replace('"a"', '"z"')
    traded.config.write_text(edited)
    asked = ask(traded, "outage", starts=["22:00"], hours=8)
    assert cases(asked)["networked"] == [1, 4, 6]
    assert asked.rows("SELECT DISTINCT site FROM outage_sites ORDER BY 1") == [("a",), ("b",)]


@pytest.mark.parametrize("table", ["contracts", "study_notes"])
def test_repair_withdraws_a_damaged_answer_and_no_decision(desk, table):
    asked, said = ask(members(desk), "contracts"), []
    config = load_config(asked.config)
    (path,) = (config.warehouse / table).glob("*/*.parquet")
    path.write_text("junk")
    repair(config, None, False, said.append)
    assert said == [f"Withdrew the answers in {table} of 2026-06. Ask again with `flexbid study`."]
    assert asked.value("SELECT count(*) FROM pooling") == 0
    assert asked.simulate().value("SELECT count(DISTINCT run_id) FROM bids_versions") == 1
    assert ask(asked, "contracts").value("SELECT count(*) FROM contracts") == 10
