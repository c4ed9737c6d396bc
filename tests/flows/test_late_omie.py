"""The starter's sources on a day when OMIE's file comes after the first intraday gate."""

from datetime import timedelta
from importlib.resources import files

import pandas as pd

from flexbid.demo.synthetic import synthetic_market
from tests.rehearsal import bid, clear, settle
from tests.services import TOKEN, Services
from tests.workspace import DAY, EVE, Workspace, local

_SETTINGS = """
[operations]
strategy = "deterministic"
"""


def test_the_starter_trades_intraday_on_the_second_source(
    prefect, tmp_path, set_clock, monkeypatch
):
    monkeypatch.setenv("ENTSOE_TOKEN", TOKEN)
    first, space = DAY - timedelta(16), Workspace(tmp_path)
    table = synthetic_market(first, DAY)
    (tmp_path / "meters").mkdir()
    homes = pd.DataFrame({"homes_mw": 1 + table.index.hour / 24}, table.index)
    homes.rename_axis("period_start").to_csv(tmp_path / "meters" / "homes.csv")
    space.config.write_text(
        files("flexbid.config").joinpath("starter.toml").read_text() + _SETTINGS
    )
    space.edit_config("online = false", "pause_seconds = 0")
    with Services(table) as services:
        for service, url in (
            ("omie", "https://www.omie.es/en/file-download"),
            ("entsoe", "https://web-api.tp.entsoe.eu/api"),
        ):
            space.edit_config(f'"{url}"', f'"{services.url(service)}"\nfirst_day = {first}')
        services.publish_late("day_ahead_eur_mwh", DAY, local(EVE, "15:10"), "omie")
        services.publish_late("day_ahead_eur_mwh", DAY, local(EVE, "14:10"), "entsoe")
        bid(space, set_clock)
        set_clock(local(EVE, "14:00"))
        settle(space)  # The hourly run finds no result yet.
        bid(space, set_clock, "intraday_1")
        trades = space.rows("SELECT * FROM trades WHERE auction = 'day_ahead' ORDER BY ALL")
        prices = """SELECT DISTINCT source, known_at FROM series
        WHERE series = 'price.day_ahead' AND period_start >= ?"""
        assert space.rows(prices, local(DAY)) == [("entsoe", local(EVE, "14:30"))]
        clear(space, set_clock, "intraday_1")
    assert space.rows(prices, local(DAY)) == [("omie", local(EVE, "14:30"))]
    runs = "SELECT status, fallbacks FROM runs WHERE step = 'bid' AND auction = 'intraday_1'"
    [(status, fallbacks)] = space.rows(runs)
    assert status in ("ok", "degraded")
    assert "day_ahead" not in (fallbacks or ""), fallbacks
    assert space.value("SELECT count(*) FROM bids WHERE auction = 'intraday_1'") > 0
    assert len(trades) == 96
    assert space.rows("SELECT * FROM trades WHERE auction = 'day_ahead' ORDER BY ALL") == trades
