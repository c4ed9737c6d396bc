from datetime import date

import pytest

from flexbid.reporting.standing import Standing, Totals
from warehouse.summary import Reason, commonest


def buyer(name, cost_eur, position_mwh=100):
    return Totals(name, name == "perfect", 24, cost_eur, abs(cost_eur), position_mwh, 100, 0)


@pytest.mark.parametrize(
    ("perfect_eur", "capture"), [(9000, 0.5), (9960, None), (9995, None), (10_040, None)]
)
def test_capture_needs_a_saving_to_be_a_share_of(perfect_eur, capture):
    standing = Standing(
        [buyer("passive", 10_000), buyer("mine", 9500), buyer("perfect", perfect_eur)]
    )
    assert standing.capture("mine") == capture
    assert bool(standing.why_no_capture) == (capture is None)


def test_only_the_strategy_that_barely_traded_loses_its_capture():
    standing = Standing([buyer("passive", 100), buyer("mine", 10, 9), buyer("perfect", 50)])
    assert (standing.capture("mine"), standing.capture("perfect")) == (None, 1)
    assert "mine traded 9.000 of 100.000 MWh" in standing.warnings[0]


def test_a_buyer_at_negative_prices_is_no_seller():
    assert not Standing([buyer("passive", -100)]).is_seller


def test_reasons_that_differ_in_figures_are_one_and_names_stay_apart():
    one, two = date(2025, 5, 1), date(2025, 5, 2)
    notes = [
        (one, "pv-1 lacks 3"),
        (two, "pv-2 lacks 4"),
        (two, "pv-1 lacks 96"),
        (two, "pv-1 lacks 5"),
    ]
    assert commonest(notes) == [Reason("pv-1 lacks 3", one, 2), Reason("pv-2 lacks 4", two, 1)]
