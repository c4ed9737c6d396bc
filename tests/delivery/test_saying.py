"""What the summary, the report and the steps' notes say, against figures worked out by hand."""

import gzip
import re
from base64 import b64decode

import numpy as np
import pytest

from cli.bids import bids
from cli.summary import say_reasons, show_comparison
from flexbid.reporting import assets, money
from flexbid.reporting.page import render
from flows import publish
from schemas.tables import PLAN_PARTS
from tests.delivery.desk import DAY, EVE, NEXT, POINT, TOWN, WIDE, during, hours, market
from tests.workspace import ZONE
from warehouse import report as queries
from warehouse import rows
from warehouse.desk import Desk, Output
from warehouse.status import day_states

STORE = (
    "{ name = '<b>store', kind = 'battery', max_power_mw = 2, capacity_mwh = 2.5, min_mwh = 0.5, "
    "initial_mwh = 0.5, wear_eur_mwh = 5 }"
)
FARM = "{ name = 'farm', kind = 'pv', actual = 'sun' }"
CAP = "{ name = 'cap', kind = 'curtailment', plant = 'farm' }"
PEAK = hours(60, {4: 20, 20: 220})
ALL = ("passive", POINT, "perfect")


def owning(*owned):
    return f"{WIDE}assets = [{', '.join(owned)}]\n"


def simulated(space, names=ALL, last=DAY):
    for name in names:
        space.simulate(DAY, last, name)
    return space


def summary(space, capsys, names=ALL, last=DAY):
    show_comparison(space.config, DAY, last, names)
    say_reasons(space.config, DAY, last, names)
    out, err = capsys.readouterr()
    header, _, *lines = map(str.split, out.splitlines())
    return {line[0]: dict(zip(header, line, strict=True)) for line in lines}, err


def read(space, **options):
    return queries.read_report(space.warehouse, "mine", ZONE, **options)


def without_imbalance_prices(space):
    space.edit_config("imbalance_long_pct = 50\nimbalance_short_pct = 150\n", "")
    return space


def test_with_nothing_to_save_there_is_no_capture_and_perfect_is_labelled(desk, capsys):
    space = simulated(desk(owning(TOWN)))
    table, err = summary(space, capsys)
    assert {row["capture"] for row in table.values()} == {"none"}
    assert "net_revenue_eur" not in table[POINT]
    bill = money.bill(read(space))
    for text in (err, bill.about):
        assert "No capture is shown: perfect gains 0.00 EUR" in text
        assert "perfect is a yardstick that no auction could sell" in text
    [shown] = bill.tables
    assert {row[shown.header.index("Capture")] for row in shown.rows} == {"none"}
    assert [row[0] for row in shown.rows] == ["passive", POINT, "perfect (hindsight)"]
    labelled = [row[1] for row in space.rows(publish._RESULTS, DAY, DAY) if row[-1]]
    assert labelled == ["perfect"]


def test_a_portfolio_under_the_tick_is_not_ranked(desk, capsys):
    """0.4 kW rounds to no lot of 1 kW, all day."""
    space = simulated(desk(owning(TOWN), market().assign(load=0.0004)))
    table, err = summary(space, capsys)
    report = read(space)
    for text in (err, *money.bill(report).warnings):
        assert f"{POINT} traded 0.000 of 0.010 MWh" in text
        assert "quantity_tick_mw" in text
    assert table["perfect"]["capture"] == "none"
    assert {row[-1] for row in money.saving(report).tables[0].rows} == {"none: too little traded"}
    assert "quantity_tick_mw" in render(report)


def test_a_battery_is_a_seller_with_cycles(desk, capsys):
    """It buys 2 MWh at 20 and sells them at 220, which is one cycle, and wears by 10."""
    space = simulated(desk(owning(STORE), market(PEAK)))
    table, err = summary(space, capsys)
    assert (float(table[POINT]["net_revenue_eur"]), float(table[POINT]["capture"])) == (390, 1)
    assert "Warning" not in err  # Passive has nothing to trade.
    report = read(space)
    [bill] = money.bill(report).tables
    assert bill.header[1:5] == ["Revenue, EUR", "Operating, EUR", "Net revenue, EUR", "Gain, EUR"]
    assert bill.rows[1][1:5] == ["400", "10", "390", "390"]
    cycles = assets.battery_cycles(report).tables[0].rows
    assert cycles[1] == ["<b>store", POINT, "2.00", "1.0", "1.00"]


def test_the_shares_of_the_saving_add_up(desk):
    """The battery saves 390. Perfect also avoids 1 MWh short at 90 in place of 60."""
    table = market(PEAK)
    table.loc[during(DAY, 12, 13), "load"] = 2
    space = simulated(desk(owning(TOWN, STORE), table), ("passive", "perfect"))
    assert assets.saving_by_asset(read(space)).tables[0].rows == [
        ["<b>store", "390.00", "92.9"],
        ["Imbalance and trading", "30.00", "7.1"],
        ["Total", "420.00", "100.0"],
    ]


def test_curtailed_energy_is_what_was_delivered_plus_what_was_withheld(desk, monkeypatch):
    """Two sunny hours have a negative price, and the record has 0.5 MWh withheld in a third."""
    perform = Desk.perform

    def with_estimate(self, key, inputs, work, *more, **options):
        def amended():
            output = work()
            part = {"asset": "cap", "part": "withheld", "gain_mwh": [0.5]}
            parts = {PLAN_PARTS: [rows.periods(self.grid, np.array([14])) | part]}
            return Output({**output.tables, **parts})

        perform(self, key, inputs, amended if key.step == "deliver" else work, *more, **options)

    space = desk(owning(FARM, CAP), market(hours(60, {12: -10, 13: -10})))
    space.simulate(strategy="perfect")
    assert assets.curtailed_energy(read(space)).tables[0].rows[0][2] == "2.00"
    monkeypatch.setattr(Desk, "perform", with_estimate)
    space.simulate(NEXT, strategy="perfect")
    assert assets.curtailed_energy(read(space, first=NEXT)).tables[0].rows[0][2] == "2.50"


def test_the_page_holds_every_day_as_escaped_text(desk, monkeypatch):
    monkeypatch.setattr(queries, "CURVE_DAYS", 1)
    table = market(PEAK)
    table.loc[during(DAY, 9, 10), "price"] = 61.25
    page = render(read(simulated(desk(owning(STORE), table), [POINT], NEXT)))
    found = re.findall(r'data-day="([\d-]+)">([^<]*)<', page)
    days = {day: gzip.decompress(b64decode(packed)).decode() for day, packed in found}
    assert list(days) == [str(DAY), str(NEXT)]
    assert "61.25,61.25" in days[str(DAY)]
    assert f"--day {DAY}" in days[str(DAY)]
    assert 'class="picker"' in days[str(NEXT)]
    assert not any("<b>store" in html for html in (page, *days.values()))


def test_balanced_periods_settle_and_are_billed_without_imbalance_prices(desk, capsys):
    """The second day has one hour short."""
    table = market(hours(50))
    table.loc[during(NEXT, 23, 24), "load"] = 2
    members = """tariffs.flat = { kind = "fixed", buy_eur_mwh = 200, sell_eur_mwh = 40 }
    sites = [{ name = "home", tariff = "flat" }]\n"""
    space = desk(members + owning(TOWN.replace("{", "{ site = 'home',")), table)
    names = ("passive", "perfect")
    simulated(without_imbalance_prices(space), names, NEXT)
    states = [s for s in day_states(space.warehouse, DAY, NEXT) if s.strategy == "passive"]
    assert [(s.pending_periods, s.total_eur, s.awaited) for s in states] == [
        (0, 1200, ()),
        (1, 1150, ("no price.imbalance_short",)),
    ]
    billed = "SELECT bill_eur FROM member_bills WHERE strategy = 'passive' ORDER BY delivery_day"
    assert space.rows(billed) == [(4800,), (None,)]
    shown, err = summary(space, capsys, names, NEXT)
    assert float(shown["perfect"]["saving_eur"]) == 0
    assert "only the 47 periods" in err
    assert f"Why days are pending:\n  1 day, {NEXT}: no price.imbalance_short" in err


def test_a_late_forecast_is_called_late_and_counted_in_the_summary(desk, capsys):
    table = market().assign(guess=1.0)
    table.loc[during(NEXT, 0, 4), "guess"] = np.nan
    table.loc[during(NEXT, 8, 9), "load"] = np.nan
    space = desk(owning(TOWN.replace("}", ', forecast = "guess" }')), table)
    source = (
        'path = "market.csv"\nunit = "MW"\nknown_at = "D-1 13:00"\ncolumns = { guess = "guess" }'
    )
    space.config.write_text(f"{space.config.read_text()}\n[[sources]]\n{source}\n")
    space.simulate(DAY, NEXT)
    late = f"guess is late for 24 of 24 periods (known at {EVE} 13:00, after the decision): used"
    assert late in space.said("forecast")
    assert late in space.said("bid")
    assert re.search("late for 20 of 24 periods .* and missing for 4:", space.said("bid", NEXT))
    _, err = summary(space, capsys, [POINT], NEXT)
    assert f"1 day, {DAY}: {late}" in err
    assert f"1 day, {NEXT}: no reading of town" in err


def with_two_auctions(desk, table):
    space = desk(owning(TOWN), table, auctions="[1, 3]")
    space.edit_config(
        "intraday_3 = [",
        "intraday_1 = [{ from = 2026-01-01, period_minutes = 60, quantity_tick_mw = 0.001 }]\n"
        "intraday_3 = [",
    )
    space.edit_config('actual = "load"', 'actual = "load", forecast = "guess"')
    sources = "".join(
        f'[[sources]]\npath = "market.csv"\nunit = "MW"\nknown_at = "D-1 {time}"\n'
        f'columns = {{ {column} = "guess" }}\n'
        for time, column in (("10:00", "guess"), ("14:00", "update"))
    )
    sources += '[[sources]]\npath = "first.csv"\nunit = "EUR/MWh"\n'
    sources += 'columns = { price = "price.intraday_1" }\n'
    space.config.write_text(f"{space.config.read_text()}\n{sources}")
    return space


def test_an_auction_taken_as_not_held_leaves_its_volume_to_the_next(desk):
    """The load doubles, which is known after the day-ahead gate. The third auction has 12 hours."""
    table = market().assign(guess=1.0, update=1.0)
    table.loc[during(DAY), ["load", "update"]] = 2
    space, first = with_two_auctions(desk, table), table[["price"]]
    path, form = space.folder / "first.csv", "%Y-%m-%dT%H:%MZ"
    first.drop(first.loc[during(DAY)].index).to_csv(path, date_format=form)
    space.simulate()
    bought = "SELECT intraday_mwh FROM settlement WHERE status = 'settled' ORDER BY period_start"
    assert np.ravel(space.rows(bought)) == pytest.approx([0] * 12 + [1] * 12, abs=0.05)
    assert "intraday_1 had no result an hour after it was due" in space.said("bid")

    first.to_csv(path, date_format=form)  # Settling again must not buy the afternoon twice.
    space.settle()
    assert np.ravel(space.rows(bought)) == pytest.approx([0] * 12 + [1] * 12, abs=0.05)
    space.simulate()
    assert np.ravel(space.rows(bought)) == pytest.approx([1] * 24, abs=0.05)


def test_bids_say_what_guarantee_they_need(desk, capsys):
    """1 MW for 18 hours at the cap, and 1 MW sold for 6 at the floor."""
    space = desk(owning(TOWN, "{ name = 'farm', kind = 'pv', actual = 'sun', scale = 2 }"))
    limits = "min_price_eur_mwh = -500, max_price_eur_mwh = 4000, quantity_tick_mw"
    space.edit_config("quantity_tick_mw", limits)
    bids(DAY, strategy="passive", config=space.simulate(strategy="passive").config)
    out, err = capsys.readouterr()
    assert "guarantee of 72,000.00 EUR" in err
    assert "could cost 3,000.00 EUR" in err
    assert ("max_buy_eur_mwh" in err, "min_sell_eur_mwh" in err) == (True, True)
    assert "guarantee" not in out
