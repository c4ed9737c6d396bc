from datetime import timedelta

import pytest

from tests.delivery.desk import (
    CARS,
    DAY,
    EVE,
    HEADER,
    NEXT,
    TOWN,
    WIDE,
    during,
    hours,
    market,
    stay,
)

FARM = f"""{WIDE}
tariffs.flat = {{ kind = "fixed", buy_eur_mwh = 200, sell_eur_mwh = 50 }}
sites = [{{ name = "farm", tariff = "flat" }}]
assets = [
  {{ name = "barn", site = "farm", kind = "load", actual = "load" }},
  {{ name = "gas", site = "farm", kind = "generator", max_power_mw = 0.5, cost_eur_mwh = 70 }},
  {{ name = "vans", site = "farm", {CARS} }},
]
"""
VAN = stay("van", (DAY, 8), (DAY, 18), 10, 60)
# The generator makes 12 MWh at 70, and the farm buys the other 12 and the van's 0.05 at 200.
MONEY = (840, 840 + 12.05 * 200, 0.05, 1)
LATER = NEXT + timedelta(1)


def money(desk):
    [row] = desk.rows(
        """SELECT operating_eur, (SELECT sum(bill_eur) FROM member_bills WHERE delivery_day = $1),
        (SELECT sum(energy_mwh) FROM asset_results WHERE asset = 'vans' AND delivery_day = $1),
        (SELECT count(*) FROM ev_sessions) FROM daily_results WHERE delivery_day = $1""",
        DAY,
    )
    return pytest.approx(row)


@pytest.fixture
def farm(desk):
    return desk(FARM, sessions=[HEADER, VAN]).trade()


@pytest.mark.parametrize("when", ["before delivery", "after settlement"])
@pytest.mark.parametrize(
    "edit",
    [
        ("cost_eur_mwh = 70", "cost_eur_mwh = 95"),
        ("buy_eur_mwh = 200", "buy_eur_mwh = 300"),
        ('name = "gas"', 'name = "engine"'),
        ('"farm"', '"ranch"'),
        (', tariff = "flat"', ""),
        ('{ name = "gas"', '# { name = "gas"'),
        ('actual = "load"', 'actual = "sun", scale = 3'),
        ("imbalance_short_pct = 150", "imbalance_short_pct = 900"),
    ],
)
def test_no_edit_changes_a_live_day(farm, edit, when):
    if when == "after settlement":
        farm.settle()
    farm.edit_config(*edit)
    assert money(farm.settle(LATER)) == MONEY
    assert farm.rows("SELECT DISTINCT asset FROM asset_results WHERE mode = 'live' ORDER BY 1") == [
        ("barn",),
        ("gas",),
        ("vans",),
    ]
    assert farm.value("SELECT count(*) FROM corrections WHERE previous_total_eur IS NOT NULL") == 0


@pytest.mark.parametrize("hour", ["12:00", "23:00"])
@pytest.mark.parametrize("rows", [[], [VAN.replace("van", "lorry")], [VAN.replace("T08", "T07")]])
def test_a_stay_that_has_begun_outlasts_its_row(farm, rows, hour):
    farm.book(HEADER, *rows)
    assert money(farm.settle(DAY, hour).settle(LATER)) == MONEY


def test_a_booking_that_has_not_begun_can_be_cancelled(farm):
    farm.book(HEADER)
    assert money(farm.settle(DAY, "06:00").settle(LATER)) == (840, 840 + 12 * 200, 0, 0)


def test_new_data_is_billed_on_the_old_terms_and_shows_in_corrections(farm):
    farm.settle().edit_config("buy_eur_mwh = 200", "buy_eur_mwh = 300")
    farm.book(f"{HEADER},actual_arrival,actual_departure", f"{VAN},{DAY}T08:00+02,{DAY}T09:00+02")
    farm.settle(LATER)
    # The van left with 0.01 of its 0.05 MWh. The rest is sold back at half of 109 to 112.
    assert farm.rows(
        """SELECT cause, round(correction_eur, 2), operating_correction_eur, bills_correction_eur
        FROM corrections WHERE previous_total_eur IS NOT NULL AND delivery_day = ?""",
        DAY,
    ) == [("data", -2.21, 0, -8)]


def test_repricing_changes_the_chosen_day_and_says_so(farm):
    farm.trade(NEXT).settle(LATER)
    farm.edit_config("cost_eur_mwh = 70", "cost_eur_mwh = 95")
    farm.edit_config('name = "gas"', 'name = "engine"')
    farm.book(HEADER)
    assert not farm.reprice(DAY).failures
    assert money(farm.settle(LATER, "12:00")) == (1140, 1140 + 12.05 * 200, 0.05, 1)
    farm.edit_config("buy_eur_mwh = 200", "buy_eur_mwh = 210")
    assert not farm.reprice(DAY).failures
    assert not farm.reprice(DAY).runs
    assert farm.rows(
        """SELECT delivery_day, cause, correction_eur, round(operating_correction_eur, 2),
            bills_correction_eur
        FROM corrections WHERE previous_total_eur IS NOT NULL ORDER BY version"""
    ) == [(DAY, "repriced", 0, 300, 300), (DAY, "repriced", 0, 0, 120.5)]


def test_a_bill_that_repricing_removes_is_a_correction_too(farm):
    farm.settle().edit_config(', tariff = "flat"', "")
    farm.reprice(DAY)
    assert farm.rows("SELECT site, previous_bill_eur, bill_eur FROM bill_corrections") == [
        ("farm", 3250, None)
    ]
    assert (
        farm.value("SELECT bills_correction_eur FROM corrections WHERE cause = 'repriced'") == -3250
    )


STORE = (
    f"{WIDE}assets = [{TOWN}, {{ name = 'old', kind = 'battery', max_power_mw = 1, "
    f"capacity_mwh = 2, carry_over = true, meter = 'power' }}]"
)


def test_a_battery_renamed_before_delivery_settles_once_and_keeps_its_charge(desk):
    table = market(hours(100))
    table.loc[during(DAY, 2, 3), "power"] = 0.7
    live = desk(STORE, table).trade()
    live.edit_config("'old'", "'new'")
    live.settle(EVE, "18:00").trade(NEXT).settle()
    energies = (
        "SELECT asset, round(sum(energy_mwh), "
        "6) FROM asset_results WHERE delivery_day = ? GROUP BY 1 ORDER BY 1"
    )
    assert live.rows(energies, DAY) == [("old", 0.7), ("town", 24)]
    assert live.delivered("new", NEXT, "stored_mwh")[0] == pytest.approx(0.7)


def test_a_simulated_day_is_settled_again_on_its_own_terms(desk):
    table = market()
    simulated = desk(FARM, table, [HEADER, VAN]).simulate()
    simulated.edit_config('name = "gas"', 'name = "engine"')
    simulated.edit_config("cost_eur_mwh = 70", "cost_eur_mwh = 95")
    table.loc[during(DAY, 0, 1), "load"] = 2.0
    simulated.write_market(table)
    assert money(simulated.settle(DAY + timedelta(30))) == (840, 3250 + 200, 0.05, 1)


def test_a_lowered_limit_binds_the_next_set_point_and_not_the_past(desk):
    live = desk(f"dispatch.enabled = true\n{FARM}").trade().dispatch(2)
    live.edit_config("max_power_mw = 0.5", "max_power_mw = 0.2")
    live.at(DAY, "02:00", DAY, "dispatch").settle(DAY, "03:00")
    assert live.delivered("gas")[:3] == pytest.approx([-0.5, -0.5, -0.2])


def test_a_lowered_limit_leaves_the_days_before_it_alone(desk):
    toml = STORE.replace(", meter = 'power'", "")
    live = desk(toml, market(hours(100, {0: 300, 23: 10}))).trade().trade(NEXT).settle(LATER)
    paid = "SELECT delivery_day, total_eur FROM daily_results WHERE mode = 'live' ORDER BY 1"
    before = live.rows(paid)
    live.edit_config("max_power_mw = 1", "max_power_mw = 0.25")
    assert live.settle(LATER, "10:00").rows(paid) == before


@pytest.mark.parametrize(
    "edit",
    [
        ("max_power_mw = 1", "max_power_mw = 1, max_charge_mw = 0.2"),
        ("name = 'yard'", "name = 'yard', max_import_mw = 0.2"),
    ],
)
def test_a_limit_that_is_added_binds_the_next_set_point(desk, edit):
    toml = "dispatch.enabled = true\nsites = [{ name = 'yard' }]\n" + STORE.replace(
        "meter = 'power'", "site = 'yard'"
    )
    live = desk(toml, market(hours(100, {1: 10, 20: 300}))).trade().dispatch(1)
    live.edit_config(*edit)
    live.at(DAY, "01:00", DAY, "dispatch")
    assert live.column("setpoints", "power_mw", "old")[1] == pytest.approx(0.2)
    assert "no set-points from 02:00 on" in live.settle().said("deliver")


@pytest.mark.parametrize("when", ["before delivery", "after settlement"])
def test_a_series_can_be_renamed(farm, when):
    if when == "after settlement":
        farm.settle()
    farm.edit_config('actual = "load"', 'actual = "barn.load"')
    farm.edit_config('load = "load"', 'load = "barn.load"')
    assert money(farm.settle(LATER)) == MONEY


def test_a_day_outlasts_an_asset_and_its_column(farm):
    farm.settle().edit_config('{ name = "barn"', '# { name = "barn"')
    farm.edit_config('load = "load", ', "")
    assert money(farm.settle(LATER)) == MONEY


@pytest.mark.parametrize("rows", [[], [stay("lorry", (DAY, 8), (NEXT, 20), 10, 50)]])
def test_a_stay_that_has_begun_reaches_a_day_that_is_bid_later(desk, rows):
    live = desk(FARM, sessions=[HEADER, stay("van", (DAY, 8), (NEXT, 20), 10, 50)]).trade()
    live.book(HEADER, *rows)
    live.settle(DAY, "09:00").trade(NEXT).settle(LATER)
    assert live.rows("SELECT vehicle, round(departure_mwh, 6) FROM ev_sessions") == [("van", 0.05)]
    assert live.delivered("vans").sum() + live.delivered("vans", NEXT).sum() == pytest.approx(0.04)


def test_an_asset_that_takes_anothers_name_keeps_its_own_charge(desk):
    def store(name, mwh):
        keys = f"max_power_mw = 1, capacity_mwh = {mwh}, carry_over = true"
        return f"{{ name = '{name}', kind = 'battery', {keys} }}"

    toml = f"{WIDE}assets = [{store('first', 1)}, {store('second', 0.4)}]"
    live = desk(toml, market(hours(100, {0: 300, 23: 10}))).trade()
    live.edit_config("'first'", "'third'")
    live.edit_config("'second'", "'first'")
    live.trade(NEXT)
    starts_mwh = [
        live.planned(name, NEXT, "stored_mwh - power_mw")[0] for name in ("third", "first")
    ]
    assert starts_mwh == pytest.approx([1, 0.4])


@pytest.mark.parametrize("method", ["passive", "perfect"])
def test_a_day_keeps_its_orders_when_its_strategy_is_redefined(farm, method):
    farm.settle().edit_config(
        'strategy = "deterministic" }',
        f'strategy = "stochastic" }}\nstrategies.deterministic.day_ahead = "{method}"',
    )
    assert not farm.reprice(DAY).failures
    assert money(farm) == MONEY
    assert (
        farm.value(
            "SELECT max(version) FROM runs WHERE step = 'reschedule' AND delivery_day = ?", DAY
        )
        == 1
    )


def carrying(desk):
    """It buys 1 MWh at 10 in the last hour of each day, and sells it at 300 in the first."""
    toml = STORE.replace("meter = 'power'", "availability = 'ready'").replace("mwh = 2", "mwh = 1")
    return desk(toml, market(hours(100, {0: 300, 23: 10}))).trade().trade(NEXT).settle(LATER)


def knock_on(live):
    return live.rows(
        "SELECT cause, round(correction_eur) FROM corrections WHERE delivery_day = ? "
        "AND correction_eur <> 0",
        NEXT,
    )


def test_late_news_of_a_day_reaches_the_next_whichever_command_finds_it(desk):
    live, table = carrying(desk), market(hours(100, {0: 300, 23: 10}))
    table.loc[during(DAY, 23), "ready"] = 0.0
    live.write_market(table)
    late = DAY + timedelta(12)
    live.at(late, "08:00").settle(late)
    assert knock_on(live) == [("data", 450)]  # What it could not sell is short at 150% of 300.


def test_a_repricing_is_the_cause_of_what_it_does_to_the_next_day(desk):
    live = carrying(desk)
    live.edit_config("max_power_mw = 1", "max_power_mw = 1, max_charge_mw = 0.5")
    live.reprice(DAY)
    assert knock_on(live) == [("repriced", 225)]
