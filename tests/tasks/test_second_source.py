"""One price from several services."""

from datetime import date, timedelta
from itertools import permutations

import pytest

from flexbid.config.model import load_config
from flexbid.config.readiness import overdue_inputs
from flexbid.demo.synthetic import synthetic_market
from flexbid.history import END_OF_TIME
from flexbid.sources.services import poll
from tasks.ingest import ingest
from tests.tasks.served import DAY, EVE, IMBALANCE, OMIE, PRICES, stored, truth
from tests.workspace import local
from warehouse.database import open_warehouse
from warehouse.series import SeriesStore
from warehouse.watch import note_look

COLUMN, SERIES = "day_ahead_eur_mwh", "price.day_ahead"
ESIOS = 'unit = "EUR/MWh"\ngeo_id = 3\ncolumns = { 600 = "price.day_ahead" }'


def known(space, day=DAY):
    store = SeriesStore(open_warehouse(space.warehouse))
    return store.history((SERIES,), local(day), local(day + timedelta(1))).as_of(END_OF_TIME)


def digest(space, day=DAY):
    return known(space, day).digest([SERIES], local(day), local(day + timedelta(1)))


def arrive(services, set_clock, order, day=DAY):
    """One service an hour from 14:00, with the clock set to each arrival in turn."""
    times = [local(day - timedelta(1), f"{14 + n}:00") for n in range(len(order))]
    for service, time in zip(order, times, strict=True):
        services.publish_late(COLUMN, day, time, service)
    return (set_clock(time) for time in times)


@pytest.mark.parametrize("day", [DAY, date(2025, 6, 3)], ids=["quarters", "hours"])
@pytest.mark.parametrize("order", list(permutations(["omie", "entsoe"])), ids="-".join)
def test_the_second_to_arrive_changes_nothing(desk, services, set_clock, order, day):
    if day != DAY:  # ENTSO-E repeats each hour's price four times.
        services.table = synthetic_market(day, day)
        services.table[COLUMN] = services.table[COLUMN].iloc[::4].repeat(4).to_numpy()
    space, eve = desk(day, omie=OMIE, entsoe=PRICES), day - timedelta(1)
    arrivals = arrive(services, set_clock, order, day)
    note_look(open_warehouse(space.warehouse), [SERIES], local(eve, "13:00"))
    next(arrivals)
    size = 100 if day == DAY else 24
    assert space.ingest().counts.added == size
    before = digest(space, day)
    next(arrivals)
    result = space.ingest()
    assert (result.counts.added, result.counts.revised, result.counts.unchanged) == (0, 0, size)
    assert (result.refused, result.warnings, digest(space, day)) == ((), (), before)
    times = space.rows("SELECT known_at, count(*) FROM series GROUP BY 1")
    assert times == [(local(eve, "14:00"), size)]


@pytest.mark.parametrize("order", list(permutations(["omie", "entsoe", "esios"])), ids="-".join)
def test_a_disagreement_has_one_winner_in_any_order(desk, services, set_clock, order):
    offsets = {"omie": 0, "entsoe": 1, "esios": 2}
    for service, by in offsets.items():
        services.misquote(service, COLUMN, by)
    space, price = desk(omie=OMIE, entsoe=PRICES, esios=ESIOS), truth(services, COLUMN)[0]
    for count, _ in enumerate(arrive(services, set_clock, order), 1):
        warnings = space.ingest().warnings
        assert stored(space, SERIES)[0] == price + min(offsets[name] for name in order[:count])
        assert ["in 100 of its periods" in each for each in warnings] == [True] * (count > 1)


@pytest.mark.parametrize("order", list(permutations(["omie", "entsoe"])), ids="-".join)
def test_what_omie_has_confirmed_only_omie_revises(desk, services, set_clock, order):
    space, prices = desk(omie=OMIE, entsoe=PRICES), truth(services, COLUMN)
    for _ in arrive(services, set_clock, order):
        space.ingest()
    services.misquote("entsoe", COLUMN, 5)
    set_clock(local(EVE, "20:00"))
    [warning] = space.ingest().warnings
    assert f"against {prices[0]:g}, which stands" in warning
    assert stored(space, SERIES) == prices
    services.misquote("omie", COLUMN, 2)
    set_clock(local(DAY, "09:00"))
    assert space.ingest().counts.revised == 100
    assert stored(space, SERIES) == [price + 2 for price in prices]


def test_a_bid_waits_for_the_second_source_to_fill_a_blank(desk, services, set_clock):
    services.blank("day_ahead", DAY, 3)
    space = desk(omie=OMIE, entsoe=PRICES)
    space.edit_config('preset = "omie"', 'preset = "omie", intraday_auctions = [1]')
    config, late = load_config(space.config), []
    for _ in arrive(services, set_clock, ["omie", "entsoe"]):
        space.ingest()
        late.append(overdue_inputs(config, known(space), config.market.auction("intraday_1", DAY)))
    assert late == [[f"the day_ahead result for {DAY} lacks 1 of its periods"], []]
    assert stored(space, SERIES) == truth(services, COLUMN)


@pytest.mark.parametrize(("failing", "cause"), [("omie", "HTTP 503"), ("entsoe", "no token")])
def test_the_failure_of_one_is_a_warning(desk, services, monkeypatch, failing, cause):
    if failing == "omie":
        services.fail("omie", times=9)
    else:
        monkeypatch.delenv("ENTSOE_TOKEN")
    result = desk(omie=OMIE, entsoe=PRICES).ingest()
    [warning] = result.warnings
    assert (result.refused, result.counts.added) == ((), 100)
    assert (warning.startswith(failing), cause in warning) == (True, True)


def test_a_failure_that_nothing_covers_is_still_refused(desk, services, monkeypatch):
    monkeypatch.delenv("ENTSOE_TOKEN")
    space = desk(omie=OMIE, entsoe=PRICES + services.entry("entsoe", DAY, IMBALANCE))
    services.fail("omie", times=3)
    assert len(space.ingest().refused) == 2
    result = space.ingest()
    assert (result.counts.added, ["no token" in each for each in result.refused]) == (100, [True])


def test_a_hanging_service_is_not_waited_for_once_its_prices_are_in(
    desk, services, set_clock, monkeypatch
):
    monkeypatch.setattr(poll, "_PATIENCE_S", 0.1)
    set_clock(local(EVE, "14:30"))
    services.slow("omie", delay_s=600)
    result = ingest.fn(str(desk(omie=OMIE, entsoe=PRICES).config), local(EVE, "14:50"))
    assert (result.refused, result.counts.added) == ((), 100)
    assert "omie: it is slow, and was not waited for" in result.warnings[0]
