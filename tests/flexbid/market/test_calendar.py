from datetime import date, timedelta

import pytest

from flexbid.errors import ConfigError
from flexbid.market.calendar import Market, MarketSettings
from tests.flexbid.builders import DAY, MADRID, local, omie, utc

ALL = [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("day", "gates", "hours"),
    [
        ("2017-05-10", "12:00 18:45 21:45 01:45 04:45 08:45 12:45", [24, 24, 24, 20, 17, 13, 9]),
        ("2019-05-10", "12:00 18:50 21:50 01:50 04:50 08:50 12:50", [24, 24, 24, 20, 17, 13, 9]),
        ("2024-06-13", "12:00 15:00 17:50 21:50 01:50 04:50 09:50", [24, 24, 24, 24, 20, 17, 12]),
        ("2024-06-14", "12:00 15:00 22:00 10:00", [24, 24, 24, 12]),
        ("2087-05-10", "12:00 15:00 22:00 10:00", [24, 24, 24, 12]),
    ],
)
def test_each_era_has_its_gates_and_horizons(day, gates, hours):
    auctions = omie(intraday_auctions=ALL).auctions(date.fromisoformat(day))
    assert [f"{a.gate.astimezone(MADRID):%H:%M}" for a in auctions] == gates.split()
    assert [a.grid.size * a.grid.hours for a in auctions] == hours
    for auction in auctions:
        assert timedelta(0) < auction.grid.start - auction.gate <= timedelta(hours=12)
        assert auction.grid.end == local(day) + timedelta(1)


@pytest.mark.parametrize(
    ("day", "minutes"),
    [
        (date(2024, 11, 30), (60, 60, 60)),
        (date(2024, 12, 1), (60, 60, 15)),
        (date(2025, 3, 18), (60, 60, 15)),
        (date(2025, 3, 19), (60, 15, 15)),
        (date(2025, 9, 30), (60, 15, 15)),
        (date(2025, 10, 1), (15, 15, 15)),
    ],
)
def test_markets_move_to_quarter_hours_on_their_own_dates(day, minutes):
    market = omie(intraday_auctions=[1])
    grids = [*(auction.grid for auction in market.auctions(day)), market.settlement_grid(day)]
    assert tuple(grid.minutes for grid in grids) == minutes


@pytest.mark.parametrize(
    ("day", "size", "gate", "before_noon"),
    [
        (date(2024, 10, 27), 25, "2024-10-26 10:00", 13),
        (date(2026, 3, 29), 92, "2026-03-28 11:00", 44),
        (date(2026, 3, 30), 96, "2026-03-29 10:00", 48),
        (date(2060, 10, 31), 100, "2060-10-30 10:00", 52),
    ],
)
def test_clock_changes(day, size, gate, before_noon):
    day_ahead, last = omie(intraday_auctions=[3]).auctions(day)
    assert (day_ahead.grid.size, day_ahead.gate) == (size, utc(gate))
    assert day_ahead.grid.index(last.grid.start) == before_noon


@pytest.mark.parametrize(
    ("year", "limits"), [(2018, (0, 180.3)), (2022, (-500, 3000)), (2025, (-500, 4000))]
)
def test_price_limits_are_dated(year, limits):
    rules = omie().day_ahead(date(year, 2, 1)).rules
    assert (rules.min_price_eur_mwh, rules.max_price_eur_mwh) == limits


def test_decisions_precede_the_gate_by_the_lead():
    assert omie().day_ahead(DAY).decision_time == local("2024-09-09 11:30")
    assert omie(decision_lead_minutes=5).day_ahead(DAY).decision_time == local("2024-09-09 11:55")


def test_an_override_changes_only_its_key_from_its_day():
    market = omie(day_ahead=[{"from": DAY, "max_steps": 3}])
    assert market.day_ahead(DAY - timedelta(1)).rules.max_steps == 25
    later = market.day_ahead(date(2026, 1, 1)).rules
    assert (later.max_steps, later.period_minutes) == (3, 15)


def test_an_auction_can_be_called_off():
    market = omie(intraday_auctions=[2, 1], intraday_1=[{"held": False}])
    assert [a.name for a in market.auctions(DAY)] == ["day_ahead", "intraday_2"]


def test_a_custom_market_needs_no_preset():
    entry = {
        "gate": "D-1 09:20",
        "result": "D-1 10:00",
        "period_minutes": 30,
        "price_tick_eur_mwh": 0.1,
        "quantity_tick_mw": 1,
        "max_steps": 4,
        "min_price_eur_mwh": -10,
        "max_price_eur_mwh": 500,
    }
    keys = {"timezone": "Asia/Tokyo", "settlement": [{"period_minutes": 30}], "day_ahead": [entry]}
    (auction,) = Market(MarketSettings.model_validate(keys)).auctions(DAY)
    assert auction.gate == utc("2024-09-09 00:20")
    assert (auction.grid.start, auction.grid.size) == (utc("2024-09-09 15:00"), 48)


def test_days_that_the_calendar_cannot_serve_are_refused():
    with pytest.raises(ConfigError, match="no day-ahead auction for 1990-01-01"):
        omie().day_ahead(date(1990, 1, 1))
    with pytest.raises(ConfigError, match="not whole settlement periods"):
        omie(day_ahead=[{"period_minutes": 15}]).day_ahead(DAY)
