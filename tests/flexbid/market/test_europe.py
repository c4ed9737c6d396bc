from datetime import date, timedelta

import pytest

from docs.generate import meanings_of
from flexbid import load_config
from flexbid.assets.ev.fleet import EvFleet
from flexbid.assets.window import share_inside
from flexbid.errors import ConfigError
from flexbid.forecasting.region import market_region
from flexbid.market.calendar import MarketSettings
from flexbid.market.rules import AuctionChange, SettlementChange, load_preset
from flexbid.plan import Horizon
from flexbid.sources.publishers.zones import EICS
from tests.flexbid.assets.planning import context
from tests.flexbid.builders import DAY, europe, omie, shiftable, utc

ZONES = load_preset("europe").zones


@pytest.mark.parametrize(
    ("zone", "day", "minutes"),
    [
        ("DK1", "2023-05-21", [60, 60]),
        ("DK1", "2023-05-22", [60, 15]),
        ("DE-LU", "2024-06-13", [60, 15]),
        ("DE-LU", "2024-06-14", [60, 15, 15]),
        ("FR", "2024-12-31", [60, 30, 30]),
        ("FR", "2025-01-22", [60, 30, 15]),
        ("FR", "2025-01-23", [60, 15, 15]),
        ("NO3", "2025-03-18", [60, 60, 15]),
        ("NO3", "2025-03-19", [60, 15, 15]),
        ("SE2", "2025-10-01", [15, 15, 15]),
    ],
)
def test_periods_differ_by_zone_and_day(zone, day, minutes):
    market, day = europe(zone, intraday_auctions=[1]), date.fromisoformat(day)
    grids = [*(auction.grid for auction in market.auctions(day)), market.settlement_grid(day)]
    assert [grid.minutes for grid in grids] == minutes


@pytest.mark.parametrize("zone", ZONES)
def test_each_zone_trades_on_both_sides_of_every_change(zone):
    market, preset = europe(zone, intraday_auctions=[1, 2, 3]), load_preset("europe")
    starts = {each.start for each in (*preset.settlement, *preset.day_ahead, *preset.intraday)}
    for day in sorted(starts | {start - timedelta(1) for start in starts})[1:]:
        assert len(market.auctions(day)) == (4 if day >= date(2024, 6, 14) else 1)
    assert market.day_ahead(DAY).gate == utc("2024-09-09 10:00")
    assert market_region(market, "auto") == zone[:2]
    assert market.has_single_price(DAY) == (zone not in ("FR", "NL"))
    assert (market.civil_timezone == market.timezone) == (zone == "BE")


@pytest.mark.parametrize("zone", ZONES)
def test_each_area_code_has_the_right_check_character(zone):
    alphabet, code = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-", EICS[zone]
    total = sum(alphabet.index(char) * (16 - place) for place, char in enumerate(code[:15]))
    assert code[15] == alphabet[36 - (total - 1) % 37]


def test_finnish_windows_and_habits_are_an_hour_ahead_of_the_market():
    market = europe("FI")
    grid, zone = market.day_ahead(DAY).grid, market.civil_timezone
    inside = share_inside(shiftable(window="00:00-03:00").window, Horizon.of(grid, zone))
    assert inside.nonzero()[0].tolist() == [0, 1, 23]
    stop = {"arrival": "18:00", "departure": "21:00", "distance_km": 40}
    pattern = {"vehicles": 1, "spread_minutes": 0, "stops": [stop]}
    fleet = EvFleet(
        name="cars", kind="ev_fleet", max_charge_mw=0.01, capacity_mwh=0.06, patterns=[pattern]
    )
    arrivals = [stay.arrival for _, stay in fleet.stays(context(24, zone=zone))]
    assert utc("2024-09-10 15:00") in arrivals


def test_portugal_keeps_market_time_and_a_user_may_choose():
    assert omie(zone="PT").civil_timezone.key == "Europe/Madrid"
    assert europe("FI", civil_timezone="UTC").civil_timezone.key == "UTC"


def test_a_zones_own_entry_overrides_the_general_one_in_any_order():
    entries = [{"zones": ["DK2"], "max_steps": 3}, {"max_steps": 7}]
    steps = [europe(z, day_ahead=entries).day_ahead(DAY).rules.max_steps for z in ("DK1", "DK2")]
    assert steps == [7, 3]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('preset = "europe"', "market.zone: is missing. Choose from: AT, BE"),
        ('preset = "omie", zone = "DK1"', 'Set preset = "europe"'),
        ('preset = "europe", zone = "DK3"', "Did you mean 'DK2'"),
        ('preset = "omie", day_ahead = [{ zones = ["PTT"] }]', "market.day_ahead, zones: .*'PT'"),
        ('preset = "own.toml"', "own.toml, day_ahead entry 1: unknown key 'gates'.*'gate'"),
    ],
)
def test_errors_name_the_key_to_change(tmp_path, keys, message):
    (tmp_path / "own.toml").write_text('[[day_ahead]]\ngates = "D-1 12:00"')
    (tmp_path / "flexbid.toml").write_text(
        f"market = {{ {keys} }}\nportfolio = {{ max_import_mw = 5, max_export_mw = 0 }}\n"
        'assets = [{ name = "homes", kind = "load", actual = "homes" }]'
    )
    with pytest.raises(ConfigError, match=message):
        load_config(tmp_path / "flexbid.toml")


@pytest.mark.parametrize("model", [MarketSettings, SettlementChange, AuctionChange])
def test_every_key_has_a_meaning_for_the_reference(model):
    assert [key for key in model.model_fields if key not in meanings_of(model)] == []
