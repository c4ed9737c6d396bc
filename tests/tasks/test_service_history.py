"""Long ranges, archives, rewritten files, blank prices and days that never come."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from flexbid.sources import limits
from tests.tasks.served import DAY, EVE, NEXT, OMIE, stored, truth
from tests.workspace import local

LOAD = 'known_at = "end + 1h"\ncolumns = { load_actual = "x" }'
OLD = date(2022, 12, 30)


def asked(services):
    names = [request.query["filename"] for request in services.requests]
    services.requests.clear()
    return names


def ranges_days(services):
    queries = [request.query for request in services.requests]
    spans = [pd.Timestamp(q["periodEnd"]) - pd.Timestamp(q["periodStart"]) for q in queries]
    return [span.days for span in spans]


def hourly(services, set_clock, first, days):
    """The hours cost 1, 2, 3 and so on, and 100 more in the first intraday auction."""
    starts = pd.date_range(local(first), periods=96 * days, freq="15min")
    prices = 1.0 + np.arange(starts.size) // 4
    columns = {"day_ahead_eur_mwh": prices, "intraday_1_eur_mwh": prices + 100}
    services.table = pd.DataFrame(columns, starts)
    set_clock(local(first + timedelta(days - 1), "09:00"))


def test_load_is_asked_for_28_days_at_a_time(desk, services):
    first = DAY - timedelta(62)
    space = desk(first, entsoe=LOAD)
    assert space.ingest().refused == ()
    assert ranges_days(services) == [4, 28, 28, 4]
    assert stored(space, "x") == truth(services, "load_actual_mw", first)


def test_a_refused_range_is_halved_and_not_tried_again(desk, services):
    services.longest_range = pd.Timedelta(days=10)
    first = DAY - timedelta(58)
    space = desk(first, entsoe=LOAD)
    assert space.ingest().refused == ()
    assert ranges_days(services) == [4, 28, 14, *[7] * 8]
    assert stored(space, "x") == truth(services, "load_actual_mw", first)


def test_halving_ends_at_one_day(desk, services):
    services.longest_range = pd.Timedelta(hours=1)
    [problem] = desk(entsoe=LOAD).ingest().refused
    assert "even one day is refused" in problem
    assert ranges_days(services) == [2, 1, 1]


def test_days_before_2023_come_from_one_download_of_each_archive(desk, services, set_clock):
    hourly(services, set_clock, OLD, 3)
    [first] = services.omie_file("day_ahead", OLD).values()
    for revision, price in ((10, b";7.5;"), (9, b";9.5;")):
        name = f"2022/marginalpdbc_20221230.{revision}"
        services.archived[name] = first.replace(b";1.0;", price)
    services.archived["marginalpdbc.txt"] = b"About these files"
    space = desk(OLD, omie='auctions = ["day_ahead", "intraday_1"]')
    result = space.ingest()
    assert (result.refused, result.warnings) == ((), ())
    assert stored(space, "price.day_ahead") == [7.5, *range(2, 73)]
    assert stored(space, "price.intraday_1") == list(range(101, 173))
    assert sorted(asked(services)) == [
        "marginalpdbc_2022.zip",
        "marginalpdbc_20230101.1",
        "marginalpibc_2022.zip",
        "marginalpibc_2023010101.1",
    ]


def test_a_later_year_is_found_if_it_moves_into_an_archive(desk, services, set_clock):
    services.archived_years = range(2018, 2024)
    hourly(services, set_clock, date(2023, 12, 27), 10)
    space = desk(date(2023, 12, 27), omie=OMIE)
    assert space.ingest().refused == ()
    assert stored(space, "price.day_ahead") == list(range(1, 241))


def test_an_archive_that_unpacks_too_far_is_refused_unread(desk, services, set_clock):
    hourly(services, set_clock, OLD, 3)
    services.archived["marginalpdbc_20221230.2"] = bytes(limits.MAX_OMIE_YEAR_BYTES)
    result = desk(OLD, omie=OMIE).ingest()
    assert "marginalpdbc_2022.zip: it exceeds the limit of 32 MiB" in result.refused[0]
    assert (result.counts.added, asked(services).count("marginalpdbc_2022.zip")) == (24, 1)


def test_a_damaged_member_costs_its_day_alone(desk, services, set_clock):
    hourly(services, set_clock, OLD, 3)
    services.archived["marginalpdbc_20221231.2"] = b"MARGINALPDBC;\n2022;12;31;1;5;5;"
    space = desk(OLD, omie=OMIE)
    assert "marginalpdbc_20221231.2, line 2" in space.ingest().refused[0]
    assert stored(space, "price.day_ahead") == [*range(1, 25), *range(49, 73)]
    assert space.ingest().refused == ()


def test_days_that_no_archive_holds_are_named_once(desk, services, set_clock):
    hourly(services, set_clock, date(2018, 1, 2), 2)
    space = desk(date(2017, 1, 1), omie=OMIE)
    result = space.ingest()
    [warning] = result.warnings
    assert "for 2017-01-01 to 2018-01-01, and is no longer asked for" in warning
    assert "archives begin on 2018-01-01" in warning
    assert (result.counts.added, asked(services)) == (48, ["marginalpdbc_2018.zip"])
    assert (space.ingest().warnings, asked(services)) == ((), [])


def test_an_overdue_day_is_given_up_at_the_third_miss(desk, services, set_clock):
    lost = DAY - timedelta(40)
    services.publish_late("load_actual_mw", lost, local(DAY + timedelta(999)))
    space = desk(lost, entsoe=LOAD + "\nrevision_days = 0")
    seen = []
    for later in (0, 0.5, 1, 2, 3):
        set_clock(local(NEXT, "09:00") + timedelta(later))
        services.requests.clear()
        warnings = space.ingest().warnings
        is_asked = any(r.query["periodStart"] == "202609142200" for r in services.requests)
        seen.append((is_asked, [f"incomplete for {lost}, and" in each for each in warnings]))
    assert seen == [(True, []), (False, []), (True, []), (True, [True]), (False, [])]


@pytest.mark.parametrize("days_later", [1, 20])
def test_a_file_rewritten_under_its_name_is_a_revision(desk, services, set_clock, days_later):
    space = desk(omie=OMIE)
    space.ingest()
    set_clock(local(NEXT + timedelta(days_later - 1), "21:00"))
    assert space.ingest().counts.revised == 0
    assert len(list(space.warehouse.glob("raw/omie/*/2026-10/*"))) == 1
    services.table.loc[local(DAY), "day_ahead_eur_mwh"] = 77.25
    set_clock(local(NEXT + timedelta(days_later * 1.3 + 1), "21:00"))
    assert space.ingest().counts.revised == 1
    assert stored(space, "price.day_ahead")[0] == 77.25


def test_a_blank_price_is_missing_until_the_file_is_mended(desk, services, set_clock):
    set_clock(local(EVE, "13:00"))
    services.blank("day_ahead", DAY, 3)
    space, prices = desk(omie=OMIE), truth(services, "day_ahead_eur_mwh")
    result = space.ingest()
    [warning] = result.warnings
    assert (result.refused, "line 4: the price is blank" in warning) == ((), True)
    assert stored(space, "price.day_ahead") == prices[:2] + prices[3:]
    assert space.ingest().warnings == ()
    services.blank("day_ahead", DAY)
    assert space.ingest().counts.added == 1
    assert stored(space, "price.day_ahead") == prices
