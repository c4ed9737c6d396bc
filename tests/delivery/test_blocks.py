"""A town and 2 MWh that can go into hour 2 or 3, on days when one or the other is cheap."""

import json

import numpy as np
import pytest

from flexbid import load_config
from flexbid.reporting.blocks import block_group
from flows.outputs import hand_on
from tests.delivery.desk import DAY, EVE, TOWN, WIDE, during, hours, market
from tests.workspace import ZONE, local
from warehouse.audit import audit
from warehouse.report import read_report

BLOCKS = "stochastic_blocks"
WASH = (
    '{ name = "wash", kind = "shiftable", max_power_mw = 2, daily_energy_mwh = 2, '
    'window = "02:00-04:00" }'
)
STORE = '{ name = "store", kind = "battery", max_power_mw = 1, capacity_mwh = 2 }'
SUN = '{ name = "farm", kind = "pv", actual = "sun", scale = 3 }'


def prices(cheap_hour, uncertain=(2, 3)):
    """The past swings by chance, so that no forecast can tell which hour will be cheap."""
    table, chance = market(hours(100)), np.random.default_rng(1)
    is_swinging = np.isin(table.index.tz_convert("Europe/Madrid").hour, uncertain)
    table["price"] += is_swinging * chance.uniform(-40, 40, len(table)).round(2)
    table.loc[during(DAY), "price"] = hours(100, {cheap_hour: 40})
    return table


def toml(*assets, keys=""):
    strategy = f"strategies.{BLOCKS} = {{ paths = 100, {keys} price_scenarios = 3 }}"
    return f"{WIDE}assets = [{', '.join(assets)}]\n{strategy}\n"


def bought_mw(made, auction="day_ahead"):
    rows = made.rows("SELECT power_mw FROM trades WHERE auction = ? ORDER BY period_start", auction)
    return np.array(rows).ravel()


@pytest.mark.parametrize("cheap_hour", [2, 3])
def test_the_auction_puts_the_load_into_whichever_hour_is_cheap(desk, cheap_hour):
    made = desk(toml(TOWN, WASH), prices(cheap_hour)).simulate(strategy=BLOCKS)
    offered = (
        "SELECT side, price_eur_mwh, hour(period_start), quantity_mw FROM block_bids ORDER BY 3"
    )
    assert made.rows(offered) == [("buy", 4000, 0, 2), ("buy", 4000, 1, 2)]  # Hours in UTC.
    assert bought_mw(made) == pytest.approx(hours(1, {cheap_hour: 3}))
    assert made.rows("SELECT total_eur, absolute_imbalance_mwh FROM daily_results") == [
        pytest.approx((23 * 100 + 3 * 40, 0), abs=1e-6)
    ]
    assert made.rows("SELECT accepted, surplus_eur FROM block_results ORDER BY 1") == [
        (False, 2 * 3900),
        (True, 2 * 3960),
    ]
    assert audit(made.warehouse, ["2026-06"]) == (1, [])
    section = block_group(read_report(made.warehouse, "town", ZONE))
    assert sorted(row[1:] for row in section.tables[0].rows) == [
        ["Accepted", "2.0", "4,000.00", "0.00"],
        ["Not accepted", "2.0", "4,000.00", "120.00"],
    ]


def test_other_strategies_keep_to_simple_orders(desk):
    made = desk(toml(TOWN, WASH), prices(2)).simulate(strategy="stochastic")
    assert made.rows("FROM block_bids") == []


@pytest.mark.parametrize(("assets", "side"), [((TOWN, STORE, WASH), "buy"), ((SUN, STORE), "sell")])
def test_blocks_are_legal_and_never_face_the_portfolios_own_orders(desk, assets, side):
    made = desk(toml(*assets), prices(3, uncertain=range(24)))
    made.edit_config("quantity_tick_mw = 0.001", "quantity_tick_mw = 0.1")
    made.simulate(strategy=BLOCKS)
    assert made.rows(
        "SELECT side, max(block), count(DISTINCT (block, price_eur_mwh)) FROM block_bids GROUP BY 1"
    ) == [(side, 5, 5)]
    blocks = made.frame("FROM block_bids")
    assert blocks["price_eur_mwh"].between(-600, 4000).all()
    for column, tick in (("price_eur_mwh", 0.01), ("quantity_mw", 0.1)):
        assert np.allclose(
            blocks[column] / tick, (blocks[column] / tick).round(), rtol=0, atol=1e-6
        )
    assert (
        made.rows("FROM block_bids b JOIN bids USING (period_start) WHERE b.side <> bids.side")
        == []
    )
    assert made.value("SELECT count(*) FILTER (accepted) FROM block_results") == 1


@pytest.mark.parametrize(
    ("assets", "change", "why"),
    [
        ((STORE,), "", "storage alone"),
        ((TOWN,), "", "no other plan would cost less"),
        ((TOWN, WASH), ", max_blocks = 0", "takes no exclusive group"),
    ],
)
def test_with_no_room_it_bids_curves_and_says_so(desk, assets, change, why):
    made = desk(toml(*assets), prices(3, uncertain=range(24)))
    made.edit_config(
        "day_ahead = [{ from = 2026-01-01", f"day_ahead = [{{ from = 2026-01-01{change}"
    )
    made.simulate(strategy=BLOCKS)
    assert "bid curves and no blocks, as " in made.said("bid")
    assert why in made.said("bid")
    assert made.rows("SELECT count(*) > 0, (SELECT count(*) FROM block_bids) FROM bids") == [
        (True, 0)
    ]


def test_the_next_auction_buys_what_a_rejected_group_did_not(desk):
    late = WASH.replace("02:00-04:00", "14:00-16:00")
    table = prices(15, uncertain=(14, 15))
    made = desk(toml(TOWN, late, keys="block_rejection_rate = 1,"), table, auctions="[3]")
    made.simulate(strategy=BLOCKS)
    assert bought_mw(made) == pytest.approx(hours(1))
    assert bought_mw(made, "intraday_3").sum() == pytest.approx(2)
    assert made.value("SELECT absolute_imbalance_mwh FROM daily_results") == pytest.approx(
        0, abs=0.01
    )
    assert "no block was accepted" in made.value(
        "SELECT fallbacks FROM runs WHERE step = 'clear' AND auction = 'day_ahead'"
    )


def test_nobody_is_cut_off_for_a_rejected_group(desk):
    shed = '{ name = "shed", kind = "interruptible", load = "town", cost_eur_mwh = 2000 }'
    made = desk(toml(TOWN, WASH, shed, keys="block_rejection_rate = 1,"), prices(2))
    made.simulate(strategy=BLOCKS)
    assert (made.delivered("shed").sum(), made.delivered("wash").sum()) == pytest.approx((0, 2))


@pytest.mark.parametrize(("matched", "accepted"), [({}, []), ({3: 3}, [False])])
def test_live_blocks_are_handed_on_and_matched_results_override(desk, matched, accepted):
    more = """[[outputs]]\nname = "drop"\nfolder = "out"
[[sources]]\npath = "matched.csv"\nunit = "MW"\nknown_at = "D-1 13:00"
columns = { mw = "matched.day_ahead" }\n"""
    made = desk(toml(TOWN, WASH, keys="block_rejection_rate = 1,"), prices(2))
    made.config.write_text(made.config.read_text().replace('"deterministic"', f'"{BLOCKS}"') + more)
    lines = (
        f"{local(DAY, f'{h:02}:00').isoformat()},{mw}" for h, mw in enumerate(hours(1, matched))
    )
    (made.folder / "matched.csv").write_text("\n".join(["time,mw", *lines]))
    made.at(EVE, "11:30", DAY, "day_ahead", strategy=BLOCKS)
    assert hand_on(load_config(made.config)) == []
    [message] = (json.loads(path.read_text()) for path in (made.folder / "out").iterdir())
    assert sorted((r["period"], r["quantity_mw"]) for r in message["rows"] if r["block"]) == [
        (3, 2),
        (4, 2),
    ]
    assert made.rows("SELECT DISTINCT simulated_rejection FROM block_bids") == [(False,)]
    made.at(EVE, "14:00", DAY, strategy=BLOCKS)
    assert bought_mw(made) == pytest.approx(hours(1, matched))
    best = "SELECT surplus_eur = (SELECT max(surplus_eur) FROM block_results) FROM block_results"
    assert made.rows(f"{best} WHERE accepted") == [(each,) for each in accepted]


def test_a_group_that_the_desks_limit_loses_is_named_and_cuts_nobody_off(desk):
    shed = '{ name = "shed", kind = "interruptible", load = "town", cost_eur_mwh = 2000 }'
    table = prices(2)
    table.loc[during(DAY, 2, 4), "price"] = 400
    made = desk(toml(TOWN, WASH, shed), table)
    made.edit_config("max_export_mw = 9", "max_export_mw = 9, max_buy_eur_mwh = 250")
    made.simulate(strategy=BLOCKS)
    assert made.delivered("shed").sum() == pytest.approx(0)
    assert "4 MWh was not bought" in made.said("clear")  # Two of the town's, and the block.


@pytest.mark.parametrize("limit_mw", [9, 4.05])
def test_a_capped_plant_is_bought_back_once_and_within_the_connection(desk, limit_mw):
    town, wash = TOWN.replace(" }", ", scale = 3 }"), WASH.replace("02:00-04:00", "09:00-17:00")
    table = prices(3, uncertain=range(24))
    table["price"] -= 80
    table.loc[during(DAY, 12, 13), "price"] = -20
    made = desk(
        toml(town, SUN, '{ name = "cap", kind = "curtailment", plant = "farm" }', STORE, wash),
        table,
    )
    made.edit_config("max_import_mw = 9", f"max_import_mw = {limit_mw}")
    made.simulate(strategy=BLOCKS)
    assert made.value("SELECT count(*) FILTER (accepted) FROM block_results") == 1
    assert bought_mw(made).max() <= min(limit_mw, 3 + 1 + 2) + 1e-6
    assert made.value("SELECT absolute_imbalance_mwh FROM daily_results") < 0.03
