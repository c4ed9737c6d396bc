"""Prices of gas and of carbon, as exchanges list them."""

import pytest

from flexbid.sources.settings import Source
from flexbid.sources.suggestion import entries
from flexbid.sources.survey import survey
from tests.flexbid.builders import local
from tests.flexbid.sources.test_driver_units import MARKET, read

GAS = """Trading day;Product;Area;First Day Delivery;Last Day Delivery;"Price [EUR/MWh]";
15/05/2026;Next day;ES;16/05/2026;16/05/2026;33;
15/05/2026;Next month;ES;01/06/2026;30/06/2026;41;
14/05/2026;Next day;ES;15/05/2026;15/05/2026;32;
14/05/2026;Next month;ES;01/06/2026;30/06/2026;40;
"""


@pytest.mark.parametrize(
    ("keys", "day"),
    [({}, 15), ({"time_column": "First Day Delivery"}, 15), ({"time_column": "Trading day"}, 14)],
)
def test_a_price_is_dated_by_its_delivery_unless_the_entry_says_otherwise(keys, day):
    rows = read(GAS, columns={"Next day": "gas"}, **keys).sort_values("period_start")
    assert list(rows["value"]) == [32, 33]
    assert rows["period_start"].iloc[0] == local(f"2026-05-{day} 00:00")


def test_the_suggested_entry_has_the_daily_product_and_waits_for_the_evening():
    source = Source(path="gas.csv")
    found = survey(GAS.encode(), "gas.csv", source, MARKET)
    assert [list(held.rows["value"]) for held in found.series] == [[32, 33]]
    assert "more than a day are left out" in " ".join(found.notes)
    assert 'known_at = "D-1 22:00"' in entries(found, source, MARKET)


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("EUA (€/tCO2)", {}),
        ("Auction Price €/tCO2", {}),
        ("Price [EUR/t CO2e]", {}),
        ("co2_eur_per_tonne", {}),
        ("EUA", {"unit": "EUR/t"}),
    ],
)
def test_a_carbon_price_is_in_euros_a_tonne(header, keys):
    rows = read(f"date,{header}\n2026-05-14,71\n2026-05-15,72\n", columns={header: "co2"}, **keys)
    assert (list(rows["value"]), set(rows["unit"])) == ([71, 72], {"EUR/t"})
