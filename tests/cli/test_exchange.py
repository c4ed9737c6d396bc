"""Blocks in `flexbid bids`, and the way to Nord Pool and back."""

import json

import numpy as np
import pandas as pd
import pytest

from cli.guarantee import Order, describe_guarantee
from tests.rehearsal import add, auction, bid, clear, small_desk
from tests.workspace import DAY, HOURLY_MARKET

EXPORT = ("bids", "--day", DAY)


@pytest.fixture(scope="module")
def offered(prefect, tmp_path_factory):
    """Live day-ahead orders with a group of blocks."""
    folder = tmp_path_factory.mktemp("offered")
    space = small_desk(folder / "work", auctions="[]")
    text = space.config.read_text()
    space.edit_config(text[text.index("[market]") : text.index("[portfolio]")], HOURLY_MARKET)
    space.edit_config('zone = "ES"', 'zone = "DK1"\nintraday = [{ period_minutes = 60 }]')
    space.edit_config('preset = "omie"', 'preset = "europe"')
    space.edit_config('strategy = "deterministic"', 'strategy = "stochastic_blocks"')
    add(space, "[strategies.stochastic_blocks]\npaths = 40\nprice_scenarios = 3\nblocks = 3")
    table = space.market()  # Blocks pay only where the cheapest hours are in doubt.
    table["day_ahead_eur_mwh"] = np.random.default_rng(0).integers(20, 200, len(table)) * 1.0
    space.write_market(table)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FLEXBID_CLOCK_FILE", str(folder / "clock"))
        bid(space, lambda instant: (folder / "clock").write_text(str(instant)))
    return space


@pytest.fixture
def desk(offered, tmp_path, set_clock, monkeypatch, flexbid):
    space = offered.copy(tmp_path / "work")
    set_clock(auction(space).decision_time)
    monkeypatch.chdir(space.folder)
    return space


def auction_reply(desk):
    held = auction(desk)
    contracts = [
        {"id": f"c{n}", "deliveryStart": str(t), "deliveryEnd": str(t + pd.Timedelta("1h"))}
        for n, t in enumerate(held.grid.starts)
    ]
    return {"id": "NOR_H_DA_1-20260509", "closeForBidding": str(held.gate), "contracts": contracts}


def export(flexbid, desk, reply, *options):
    (desk.folder / "auction.json").write_text(json.dumps(reply))
    return flexbid(*EXPORT, "-f", "nordpool", "--contracts", "auction.json", *options)


def test_the_guarantee_adds_the_dearest_block():
    blocks = [Order("buy", 100, 3), Order("buy", 80, 5)]
    group, total = describe_guarantee("day_ahead", [Order("buy", 50, 2)], None, blocks)
    assert ("with 400.00 EUR" in group, "guarantee of 500.00 EUR" in total) == (True, True)
    sales = [Order("sell", -10, 3), Order("sell", 90, 5)]
    assert "could cost 30.00 EUR" in [*describe_guarantee("day_ahead", [], None, sales)][-1]


def test_blocks_follow_the_simple_orders(flexbid, desk):
    code, out, err = flexbid(*EXPORT, "-f", "json")
    shown = [(r["block"], r["price_eur_mwh"], r["quantity_mw"]) for r in json.loads(out)]
    blocks = desk.rows(
        "SELECT block, price_eur_mwh, quantity_mw FROM block_bids ORDER BY block, period_start"
    )
    assert (code, len(blocks) > 0) == (0, True)
    assert shown[desk.value("SELECT count(*) FROM bids") :] == blocks
    value = "SELECT sum(price_eur_mwh * quantity_mw) AS eur FROM {} WHERE side = 'buy' AND {}"
    simple = desk.value(value.format("bids", "price_eur_mwh > 0"))
    dearest = max(desk.rows(value.format("block_bids", "true GROUP BY block")))[0]
    assert f"guarantee of {simple + dearest:,.2f} EUR" in err


def test_blocks_that_were_written_off_are_an_error(flexbid, desk):
    for path in (desk.warehouse / "block_bids").rglob("20*/*.parquet"):
        path.unlink()
    assert flexbid(*EXPORT)[0] == 1
    flexbid("repair", "--accept-loss")
    code, out, err = flexbid(*EXPORT)
    assert (code, out, "written off" in err) == (1, "", True)


def test_ids_are_the_replys_or_said_to_be_guessed(flexbid, desk):
    code, out, err = flexbid(*EXPORT, "-f", "nordpool")
    assert (code, "are guessed" in err, "No exchange has received" in err) == (0, True, True)
    reply = auction_reply(desk)
    reply["contracts"] = [{"areaCode": "DK1", "contracts": reply["contracts"][::-1]}]
    reply["currencies"] = [{"currencyCode": "EUR", "minPrice": -600, "maxPrice": 4000}]
    code, out, err = export(flexbid, desk, reply, "--portfolio", "P-1")
    assert (code, "guessed" in err, "limits of -600 and 4000" in err) == (0, False, True)
    curves, blocks = json.loads(out)
    assert (curves["portfolio"], blocks["areaCode"]) == ("P-1", "DK1")
    assert [curve["contractId"] for curve in curves["curves"]] == [f"c{n}" for n in range(24)]
    assert {curve["curvePoints"][0]["price"] for curve in curves["curves"]} == {-600}


def test_a_reply_for_another_auction_is_refused(flexbid, desk):
    reply = auction_reply(desk)
    for change, message in (
        ({"closeForBidding": "2026-05-09T13:00:00Z"}, "no auction in it closes"),
        ({"contracts": reply["contracts"][1:]}, "no contracts of 60 minutes from 2026-05-09 22:00"),
        ({"contracts": [{"areaCode": "FI", "contracts": []}]}, "--area with one of: FI"),
        ({"contracts": None}, "not Nord Pool's auction reply"),
    ):
        code, out, err = export(flexbid, desk, reply | change)
        assert (code, out, message in err) == (1, "", True)


def test_the_exchanges_trades_become_the_position(flexbid, desk, set_clock):
    reply = auction_reply(desk)
    curves, blocks = json.loads(export(flexbid, desk, reply)[1])
    contracts, prices = {c["id"]: c for c in reply["contracts"]}, desk.market()["day_ahead_eur_mwh"]
    hourly = prices.resample("1h").mean()[auction(desk).grid.starts]
    matched = [
        (c["contractId"], np.interp(price, *pd.DataFrame(c["curvePoints"]).to_numpy().T))
        for c, price in zip(curves["curves"], hourly.round(2), strict=True)
    ] + [(each["contractId"], each["volume"]) for each in blocks["blocks"][-1]["periods"]]
    trades = [
        contracts[name]
        | {"volume": abs(mw), "side": ["Sell", "Buy"][int(mw > 0)], "status": "Final"}
        for name, mw in matched
    ]
    (desk.folder / "trades.json").write_text(
        json.dumps([{"auctionId": reply["id"], "trades": trades}])
    )
    add(desk, '[[sources]]\npath = "trades.json"')
    clear(desk, set_clock)
    traded = desk.frame("SELECT power_mw, matched FROM trades ORDER BY period_start")
    net_mw = [sum(mw for name, mw in matched if name == each) for each in contracts]
    assert (traded["power_mw"].tolist(), traded["matched"].all()) == (pytest.approx(net_mw), True)
    assert desk.value("SELECT block FROM block_results WHERE accepted") == len(blocks["blocks"])
