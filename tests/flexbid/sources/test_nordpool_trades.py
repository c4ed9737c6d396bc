import json
from datetime import timedelta

import pytest

from flexbid.errors import SourceError
from flexbid.sources.files import read_contents
from flexbid.sources.settings import Source
from tests.flexbid.builders import europe, local

MIDNIGHT = local("2024-09-10")


def trade(hour, volume, side="Buy", status="Final", hours=1, **keys):
    start, end = (MIDNIGHT + timedelta(hours=each) for each in (hour, hour + hours))
    span = {"deliveryStart": start.isoformat(), "deliveryEnd": end.isoformat()}
    return span | {"volume": volume, "side": side, "status": status} | keys


def order(*trades, **keys):
    head = {"auctionId": "NOR_H_DA_1-20240909", "portfolio": "p", "areaCode": "DK1"}
    return head | {"trades": trades} | keys


def read(*orders, encoding="utf-8", **keys):
    content = json.dumps(orders).encode(encoding)
    return read_contents(content, "t.json", Source(path="t.json", **keys), europe("DK1"))


def by_hour(contents):
    hours = (contents.readings["period_start"] - MIDNIGHT) / timedelta(hours=1)
    return dict(zip(hours, contents.readings["value"], strict=True))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_curves_and_blocks_add_up_by_side(encoding):
    curve = order(trade(0, 1.1), trade(1, 2, "Sell"), trade(2, -2, "Sell"), trade(3, 0, None))
    blocks = order(trade(0, -0.2, hours=2)), order(), order(trade(4, 9, status="Cancelled"))
    found = read(curve, *blocks, order(trade(0, 5), areaCode="DK2"), encoding=encoding)
    assert by_hour(found) == {0: 1.3, 1: -1.8, 2: -2, 3: 0, 4: 0}
    assert set(found.readings["series"]) == {"matched.day_ahead"}
    assert set(found.readings["published_at"]) == {local("2024-09-09 13:00")}
    assert "19 periods" in found.warnings[0]


def test_periods_with_no_trade_are_zero_only_if_the_entry_says_so_and_all_is_final():
    found = read(order(trade(5, 1)), no_trade_is_zero=True)
    assert (by_hour(found), found.warnings) == (dict.fromkeys(range(24), 0) | {5: 1}, ())
    early = trade(6, 1, status="PreliminaryResults")
    found = read(order(trade(5, 1), trade(6, 1), early), no_trade_is_zero=True)
    assert (by_hour(found), "not final" in found.warnings[0]) == ({5: 1}, True)
    found = read(order(), no_trade_is_zero=True)
    assert (len(found.readings), "lists no trades" in found.warnings[0]) == (0, True)


def test_the_last_auction_covers_the_afternoon_in_its_own_periods():
    found = read(order(trade(13, 1), auctionId="NOR_QH_IDA_3-20240910"), no_trade_is_zero=True)
    assert set(found.readings["series"]) == {"matched.intraday_3"}
    assert found.readings["value"].tolist() == [0] * 4 + [1] * 4 + [0] * 40


def test_an_unknown_product_is_named_in_columns_and_a_repeated_trade_counts_once():
    twice = order(*[trade(0, 1, tradeId="a")] * 2, auctionId="X-1")
    assert by_hour(read(twice, columns={"matched": "matched.intraday_1"})) == {0: 1}


@pytest.mark.parametrize(
    ("orders", "keys", "message"),
    [
        ([order(trade(0, 1, status="Disputed"))], {}, "unknown status 'disputed'"),
        ([order(trade(0, None))], {}, "lacks its volume"),
        ([order(trade(0, 1, None))], {}, "or its side"),
        ([order(trade(0, 1, deliveryStart="2024-09-10T00:00"))], {}, "trades 1 deliveryStart"),
        ([order(trade(0, 1, hours=-1))], {}, "not a span"),
        ([order(trade(0, 1, tradeId=1), trade(0, 2, tradeId=1))], {}, "listed twice"),
        ([order(trade(0, 1)), order(portfolio="q")], {}, "portfolios p, q"),
        ([order(trade(0, 1), areaCode="DK2")], {}, "for area DK2"),
        ([order(trade(0, 1), auctionId="X")], {}, "holds 'matched'"),
        ([order(trade(0, 1), auctionId=name) for name in "XY"], {}, "both X and Y"),
        ([order(trade(0, 1))], {"columns": {"day_ahead": "matched.intraday_1"}}, "not matched.in"),
    ],
)
def test_a_reply_in_doubt_is_refused(orders, keys, message):
    with pytest.raises(SourceError, match=message):
        read(*orders, **keys)
