import pytest

from flexbid.errors import SourceError
from flexbid.market.calendar import Market, MarketSettings
from flexbid.sources.files import read_file
from flexbid.sources.settings import Source

DAY_AHEAD = "price.day_ahead"
PRICES = {"DK1": 10, "DK2": 20, "SYSTEM": 30}


def energinet(*areas, crowns=True):
    rows = [
        f"2024-09-10 0{hour}:00;{area};{'74,5;' * crowns}{PRICES[area] + hour},5"
        for area in areas
        for hour in (0, 1)
    ]
    return "\n".join([f"HourUTC;PriceArea;{'SpotPriceDKK;' * crowns}SpotPriceEUR", *rows])


def table(header, tag, *areas):
    rows = [f"2024-09-10T0{h}:00Z,{tag}{a},{PRICES[a] + h}.5" for a in areas for h in (0, 1)]
    return "\n".join([f"time,{header}", *rows])


def read(text, market="DK1", **keys):
    market = Market(MarketSettings(preset="europe", zone=market))
    rows = read_file(text.encode(), "f", Source(path="f", **keys), market)
    return rows.groupby("series")["value"].apply(list).to_dict()


ENTSOE = "Day-ahead Price (EUR/MWh)"
CASES = [
    (energinet("DK1"), None),
    (energinet("DK1"), "SpotPriceEUR"),
    (energinet("DK1"), "DK1 SpotPriceEUR"),
    (energinet("DK2", "DK1", "SYSTEM"), None),
    (energinet("DK2", "DK1", "SYSTEM"), "SpotPriceEUR"),
    (energinet("DK2", "DK1", crowns=False), None),
    (energinet("DK2", "DK1", crowns=False), "DK1"),
    (table(f"Area,{ENTSOE}", "BZN|", "DK2", "DK1"), None),
    (table(f"Area,{ENTSOE}", "BZN|", "DK2", "DK1"), ENTSOE),
    (table("zone,price [EUR/MWh]", "", "DK1"), "price"),
    (table("zone,price [EUR/MWh]", "", "DK2", "DK1"), "price"),
]


@pytest.mark.parametrize(("text", "label"), CASES, ids=range(len(CASES)))
def test_rows_that_state_their_area_give_that_zones_price_and_no_others(text, label):
    columns = {label: DAY_AHEAD} if label else {}
    assert read(text, columns=columns) == {DAY_AHEAD: [10.5, 11.5]}
    for keys in ({}, {"zone": "DK1"}):
        with pytest.raises(SourceError, match=r"market\.zone"):
            read(text, "FI", columns=columns, **keys)


def test_zone_chooses_another_area():
    keys = {"zone": "DK2", "known_at": "D-1 13:00", "columns": {"SpotPriceEUR": "east"}}
    assert read(energinet("DK1", "DK2"), **keys) == {"east": [20.5, 21.5]}


def test_a_room_is_no_bidding_zone():
    text = "time,zone,p [EUR/MWh]\n2024-09-10T00:00Z,hall,1\n2024-09-10T01:00Z,hall,2"
    assert read(text, columns={"p": DAY_AHEAD}) == {DAY_AHEAD: [1, 2]}
