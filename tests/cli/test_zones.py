"""`flexbid init --zone`, and its starters against the loopback services."""

from datetime import timedelta

import pandas as pd
import pytest

from flexbid import load_config
from flexbid.demo.synthetic import synthetic_market
from flexbid.market.rules import shipped_zones
from flexbid.sources.publishers.catalog import URLS
from tests.services import TOKEN, Services
from tests.workspace import DAY, EVE, Workspace, local

FIRST = DAY - timedelta(16)
SERIES = "SELECT value FROM series_latest WHERE series = ? ORDER BY period_start"


@pytest.fixture
def start(flexbid, tmp_path, set_clock, monkeypatch):
    """The starter, pointed at the stand-in, with a meter file."""
    monkeypatch.setenv("ENTSOE_TOKEN", TOKEN)
    set_clock(local(DAY + timedelta(1), "09:00"))

    def write(services, first=FIRST):
        assert flexbid("init", "--zone", services.market.settings.zone)[0] == 0
        space = Workspace(tmp_path)
        text = space.config.read_text().replace("online = false", "pause_seconds = 0")
        for service, url in URLS.items():
            text = text.replace(f'"{url}"', f'"{services.url(service)}"\nfirst_day = {first}')
        space.config.write_text(text)
        (tmp_path / "meters").mkdir()
        homes = pd.DataFrame({"homes_mw": 1.5}, services.table.index)
        homes.to_csv(tmp_path / "meters" / "homes.csv")
        return space

    return write


def test_every_zone_has_a_starter_that_loads(flexbid, tmp_path):
    clocks = {}
    for zone in shipped_zones():
        assert flexbid("init", zone, "--zone", zone.lower())[0] == 0
        market = load_config(tmp_path / zone / "flexbid.toml").market
        clocks[market.settings.zone] = market.civil_timezone.key
    assert len(clocks) == 19
    assert (clocks["PT"], clocks["FI"]) == ("Europe/Lisbon", "Europe/Helsinki")
    code, _, err = flexbid("init", "new", "--zone", "PL")
    assert (code, "Choose from: AT, BE" in err, (tmp_path / "new").exists()) == (1, True, False)


@pytest.mark.usefixtures("prefect")
@pytest.mark.parametrize("zone", ["DE-LU", "FI", "FR", "PT"])
def test_the_starter_settles_a_day(flexbid, start, zone):
    with Services(synthetic_market(FIRST, DAY), zone=zone) as services:
        space = start(services)
        code, _, err = flexbid("run", "--day", DAY)
    assert code == 0, err
    assert space.rows("SELECT status, pending_periods FROM daily_results") == [("settled", 0)]
    paid = "SELECT price_eur_mwh FROM trades WHERE auction = 'day_ahead' ORDER BY period_start"
    if zone != "PT":  # The stand-in's OMIE has another price for Portugal.
        prices = services.table["day_ahead_eur_mwh"][local(DAY) :]
        assert [price for (price,) in space.rows(paid)] == prices.tolist()


@pytest.mark.parametrize(("zone", "is_single"), [("DK1", True), ("NO5", True), ("FR", False)])
def test_one_side_stands_for_both_only_under_a_single_price(start, zone, is_single):
    with Services(synthetic_market(EVE, DAY), zone=zone) as services:
        services.imbalance_sides = {"long": "A04"}
        space = start(services, EVE)
        assert space.ingest().refused == ()
    long = [(price,) for price in services.table["long_eur_mwh"]]
    assert space.rows(SERIES, "price.imbalance_long") == long
    assert space.rows(SERIES, "price.imbalance_short") == long * is_single


def test_an_entry_can_name_another_area_and_offshore_wind(start):
    with Services(synthetic_market(EVE, DAY), zone="DK1") as services:
        services.imbalance_area = "10Y1001A1001A796"
        space = start(services, EVE)
        space.edit_config('known_at = "D+1', f'eic = "{services.imbalance_area}"\nknown_at = "D+1')
        wind = 'known_at = "D-1 11:00"\ncolumns = { wind_offshore_forecast = "sea" }'
        space.config.write_text(space.config.read_text() + services.entry("entsoe", EVE, wind))
        assert space.ingest().refused == ()
    assert [len(space.rows(SERIES, name)) for name in ("price.imbalance_short", "sea")] == [192] * 2
