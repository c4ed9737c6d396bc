import json
from datetime import date, timedelta

import pandas as pd
import pytest
from pydantic import ValidationError

from flexbid.errors import SourceError
from flexbid.market.calendar import Market, MarketSettings
from flexbid.sources.files import read_file
from flexbid.sources.publishers.entsoe import read_entsoe
from flexbid.sources.publishers.esios import read_esios
from flexbid.sources.services.feed import feeds_of
from flexbid.sources.services.raw import DayState
from flexbid.sources.services.schedule import Need, plan
from flexbid.sources.settings import Source
from tests.services import acknowledgement, document, time_series, zipped

MARKET = Market(MarketSettings(preset="omie"))
START = pd.Timestamp("2026-05-10T10:00Z")


def run(*values, head="", tag="price.amount"):
    index = pd.date_range(START, periods=len(values), freq="15min")
    return time_series(pd.Series(values, index), head, tag)


def values(content):
    return {s.label: [point[2] for point in s.points] for s in read_entsoe(content, "f")}


def test_an_absent_point_repeats_under_a03_and_is_a_gap_under_a01():
    content = document("A44", [run(5, 5, -1, -1)])
    assert values(content) == {"day_ahead": [5, 5, -1, -1]}
    assert values(content.replace(b"A03", b"A01")) == {"day_ahead": [5, -1]}


def test_two_auctions_for_the_same_hours_stay_apart():
    tag = "classificationSequence_AttributeInstanceComponent.position"
    content = document("A44", [run(1), run(2, head=f"<{tag}>2</{tag}>")])
    assert values(content) == {"day_ahead": [1], "day_ahead_2": [2]}


@pytest.mark.parametrize("order", [1, -1])
def test_final_prices_win_and_intermediate_ones_fill_gaps(order):
    documents = [
        document(
            "A85",
            [run(*prices, tag="imbalance_Price.amount")],
            f"<docStatus><value>{status}</value></docStatus>",
        )
        for status, prices in (("A01", (1, 2)), ("A02", (9,)))
    ]
    assert values(zipped(*documents[::order]))["imbalance_short"] == [9, 2]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "DTD or entities"),
        (document("A44", [run(1)])[:-9], "not well-formed"),
        (document("A44", [run(1), run(2)]), "has both"),
        (document("A44", [run(1)]).replace(b"EUR", b"PLN"), "PLN"),
        (document("A44", [run(1)]).replace(b"<position>1", b"<position>2"), "no position 2"),
        (acknowledgement("Too many documents"), "rejected the query"),
    ],
    ids=range(6),
)
def test_a_doubtful_document_is_refused(content, cause):
    with pytest.raises(SourceError, match=cause):
        read_entsoe(content, "f")


def test_a_file_for_another_zone_is_refused():
    content = document("A44", [run(1, head="<in_Domain.mRID>10YFR-RTE------C</in_Domain.mRID>")])
    source = Source(path="f", columns={"day_ahead": "price.day_ahead"})
    with pytest.raises(SourceError, match="10YFR"):
        read_file(content, "f", source, MARKET)


def test_esios_keeps_the_repeated_hour_and_each_geography_apart():
    rows = [
        {
            "value": value,
            "datetime": f"2026-10-25T02:00:00.000+0{offset}:00",
            "datetime_utc": "2026-10-25T00:00:00Z",
            "geo_id": geo,
        }
        for value, offset, geo in ((1, 2, 3), (2, 1, 3), (7, 1, 1), (None, 2, 1))
    ]
    body = {"indicator": {"id": 600, "tiempo": [{"name": "Hora"}], "values": rows}}
    spain, portugal = read_esios(json.dumps(body).encode(), "f")
    first_s = pd.Timestamp("2026-10-25T00:00Z").timestamp()
    assert spain.points == [(first_s, 60, 1, 0), (first_s + 3600, 60, 2, 0)]
    assert (portugal.area, len(portugal.points)) == ("1", 1)


def test_checks_for_revisions_thin_out_and_end():
    day = date(2026, 5, 10)
    source = Source(service="entsoe", first_day=day, known_at="end", columns={"load_actual": "x"})
    [feed] = feeds_of(source, MARKET)
    end = feed.span(day, day)[1]
    states, ages = {day: DayState(int(end.timestamp()), 24 * 60)}, []
    for age in range(1, 600, 10):
        now = end + timedelta(age)
        oldest = plan(feed, states, now)[-1]
        if oldest.first == day:
            assert oldest.need == Need.REVISION
            states[day] = DayState(int(now.timestamp()), 24 * 60)
            ages.append(age)
    assert ages[:3] == [1, 11, 21]
    assert ages[-1] - ages[-2] == 30
    assert 400 <= ages[-1] <= 430


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "either path or service"),
        ({"path": "a", "url": "http://localhost"}, "url has no meaning"),
        ({"service": "omie", "url": "http://localhost?securityToken=x"}, "no query"),
        ({"service": "entsoe", "columns": {"lod_actual": "x"}}, "load_actual"),
        ({"service": "entsoe", "columns": {"load_actual": "x"}}, "set known_at"),
        ({"service": "esios", "columns": {"600": "price.day_ahead"}}, "needs unit"),
    ],
)
def test_an_entry_that_cannot_work_is_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        Source(**keys)
