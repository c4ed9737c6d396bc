import numpy as np
import pytest
from numpy.testing import assert_allclose

from flexbid.assets.shiftable import Shiftable
from tests.delivery.desk import CARS, DAY, HEADER, NEXT, TOWN, WIDE, during, hours, market, stay

ROOF = "{ name = 'roof', kind = 'pv', actual = 'sun' }"


def limited(where, import_mw, export_mw, *assets, top=""):
    """The same assets behind the portfolio's connection, or behind a site's."""
    limits = f"max_import_mw = {import_mw}, max_export_mw = {export_mw}"
    if where == "connection":
        return f"{top}\nportfolio = {{ {limits} }}\nassets = [{', '.join(assets)}]"
    placed = ", ".join(asset.replace("{", "{ site = 'yard',", 1) for asset in assets)
    return f"{top}\n{WIDE}sites = [{{ name = 'yard', {limits} }}]\nassets = [{placed}]"


def net_mw(desk):
    return np.ravel(
        desk.rows(
            "SELECT metered_mwh FROM settlement WHERE delivery_day = ? ORDER BY period_start", DAY
        )
    )


either = pytest.mark.parametrize("where", ["connection", "site"])


@either
def test_charging_is_held_back_when_the_load_is_higher_than_forecast(desk, where):
    table = market()
    table.loc[during(DAY), "load"] = 1.03
    sessions = [HEADER, *(stay(f"van-{n}", (DAY, 8), (DAY, 12), 0, 20) for n in range(5))]
    yard = desk(
        limited(where, 1.05, 9, TOWN, f"{{ name = 'vans', {CARS} }}"), table, sessions
    ).simulate()
    assert_allclose(
        yard.delivered("vans", name="issued_mw"), hours(0, {8: 0.05, 9: 0.05}), atol=1e-6
    )
    assert_allclose(net_mw(yard), hours(1.03, {8: 1.05, 9: 1.05}), atol=1e-6)
    assert "vans leaves 5 of its vehicles short, by 0.06 MWh in all" in yard.said("deliver")


@either
def test_a_battery_is_held_back_before_a_customer_and_the_rest_is_reported(desk, where):
    table = market(hours(100, {3: 10, 4: 10, 5: 10}))
    table.loc[during(DAY, 3, 6), "load"] = [1.25, 1.75, 2.5]
    assets = (
        "{ name = 'store', kind = 'battery', max_power_mw = 0.5, capacity_mwh = 1.5, "
        "final_mwh = 1.5, wear_eur_mwh = 9 }",
        "{ name = 'pump', kind = 'shiftable', max_power_mw = 0.5, daily_energy_mwh = 1.5 }",
    )
    yard = desk(limited(where, 2, 9, TOWN, *assets), table).simulate(DAY, NEXT)
    assert_allclose(yard.delivered("store")[3:6], [0.25, 0, 0], atol=1e-6)
    assert_allclose(yard.delivered("pump")[3:6], [0.5, 0.25, 0], atol=1e-6)
    assert yard.rows("SELECT scope, round(excess, 6) FROM breaches WHERE excess > 0") == [
        (where, 0.5)
    ]
    assert "imports more than its limit at 05:00, by up to 0.5 MW" in yard.said("deliver")
    assert yard.planned("store", NEXT, "stored_mwh - power_mw")[0] == pytest.approx(0.25)


@either
@pytest.mark.parametrize(
    ("strategy", "dispatch"),
    [("stochastic", "false"), ("stochastic", "true"), ("passive", "false")],
)
def test_a_plant_that_may_not_export_is_curtailed_on_a_sunnier_day(desk, where, strategy, dispatch):
    table = market()
    table.loc[during(DAY), "sun"] *= 1.5
    spill = "{ name = 'spill', kind = 'curtailment', plant = 'roof', cost_eur_mwh = 4 }"
    toml = limited(where, 9, 0, TOWN, ROOF, spill, top=f"dispatch.enabled = {dispatch}")
    yard = desk(toml, table).simulate(strategy=strategy)
    assert_allclose(net_mw(yard)[10:16], 0, atol=1e-6)
    assert yard.value("SELECT operating_eur FROM daily_results") == pytest.approx(6 * 0.5 * 4)


@either
def test_a_battery_never_deepens_an_export_overload_to_ease_the_next(desk, where):
    """Emptying it in one sunny hour would make room for more in the next, as it loses some."""
    store = (
        "{ name = 'store', kind = 'battery', max_power_mw = 1, capacity_mwh = 0.2, "
        "charge_efficiency = 0.7, discharge_efficiency = 0.7 }"
    )
    yard = desk(limited(where, 9, 0.5, ROOF, store)).simulate()
    assert yard.planned("store")[10:16].min() > -1e-6
    assert yard.planned("store")[10:16].sum() == pytest.approx(0.2 / 0.7)
    assert "exports more than its limit" in yard.said("deliver")


def test_a_generator_over_its_fuel_gives_way_alone(desk):
    table = market(hours(100, {0: 300, 1: 301, 2: 302, 3: 303}))
    table.loc[during(DAY, 0, 4), "power"] = -1.02
    gas = (
        "{ name = 'gas', kind = 'generator', min_power_mw = 1, max_power_mw = 2, min_up_h = 4, "
        "daily_fuel_mwh = 4, cost_eur_mwh = 150, meter = 'power' }"
    )
    store = "kind = 'battery', max_power_mw = 0.5, capacity_mwh = 2, initial_mwh = 2"
    toml = f"dispatch.enabled = true\n{WIDE}assets = [{TOWN}, {gas}, {{ name = 'store', {store} }}]"
    live = desk(toml, table).trade().dispatch(5)
    assert_allclose(live.column("setpoints", "power_mw", "gas"), [-1, -1, -1, -1, 0], atol=1e-6)
    assert_allclose(live.column("setpoints", "power_mw", "store")[:4], -0.5, atol=1e-6)
    assert live.said("dispatch") == "gas exceeds daily_fuel_mwh by 0.06"
    assert "gas exceeds daily_fuel_mwh by 0.08 at 03:00" in live.said("deliver")


def test_an_asset_whose_block_has_no_solution_is_left_out_alone(desk, monkeypatch):
    add_to = Shiftable.add_to

    def impossible(asset, block, horizon, state):
        add_to(asset, block, horizon, state)
        block.energy.add(block.power_mw[3] >= 2)

    monkeypatch.setattr(Shiftable, "add_to", impossible)
    pump = "{ name = 'faulty', kind = 'shiftable', max_power_mw = 1, daily_energy_mwh = 6 }"
    store = "{ name = 'store', kind = 'battery', max_power_mw = 1, capacity_mwh = 1 }"
    yard = desk(f"{WIDE}assets = [{TOWN}, {pump}, {store}]").simulate()
    assert_allclose(yard.delivered("faulty"), 0.25)
    assert_allclose(yard.delivered("store"), hours(0, {0: 1, 23: -1}), atol=1e-6)
    for step in ("bid", "reschedule"):
        assert "faulty misses its energy limit by 1" in yard.said(step)


def feeder(desk, load_on_the_day):
    """One line of 0.03 + 0.03j p.u., a load that errs by a few percent, and a battery."""
    pytest.importorskip("power_grid_model")
    table = market(hours(100, {3: 10, 4: 10, 20: 200}))
    table["load"] += np.random.default_rng(3).normal(0, 0.03, len(table))
    table.loc[during(DAY), "load"] *= load_on_the_day
    store = "kind = 'battery', max_power_mw = 1, capacity_mwh = 2, inverter_mva = 1.05"
    made = desk(
        f"""{WIDE}
        feeder = {{ buses = "buses.csv", lines = "lines.csv", base_kv = 10, reactive_eur_mvarh=5 }}
        assets = [{{ name = "town", kind = "load", actual = "load", bus = "b" }},
            {{ name = "store", bus = "b", {store} }}]""",
        table,
    )
    (made.folder / "buses.csv").write_text("bus\na\nb\n")
    (made.folder / "lines.csv").write_text("from_bus,to_bus,r_ohm,x_ohm\na,b,3,3\n")
    return made.simulate(strategy="stochastic")


def end_voltage_pu(made):
    """By Ohm's law, from the delivered powers."""
    power = sum(
        made.delivered(a) + 1j * made.delivered(a, name="reactive_mvar") for a in ("town", "store")
    )
    voltage = np.ones(24, complex)
    for _ in range(50):
        voltage = 1 - (0.03 + 0.03j) * np.conj(power / voltage)
    return np.abs(voltage)


@pytest.mark.parametrize(("load", "holds"), [(1, True), (1.3, False)])
def test_the_voltages_are_those_of_the_delivery_and_hold_unless_reported(desk, load, holds):
    made = feeder(desk, load)
    reported = made.rows(
        "SELECT ac_voltage_pu FROM bus_results WHERE bus = 'b' AND is_delivered "
        "ORDER BY period_start"
    )
    voltage_pu = end_voltage_pu(made)
    assert_allclose(np.ravel(reported), voltage_pu, atol=1e-6)
    told_mvar = made.column("reactive_setpoints", "reactive_mvar", "store")
    assert_allclose(made.delivered("store", name="reactive_mvar"), told_mvar, atol=1e-6)
    assert told_mvar.min() < -0.1
    assert (voltage_pu.min() >= 0.95) == holds
    assert voltage_pu.min() < 0.956  # The limit does bind.
    assert (
        made.value("SELECT count(*) FROM breaches WHERE scope = 'bus'") == (voltage_pu < 0.95).sum()
    )
    assert ("outside its voltage band" in made.said("deliver")) != holds
