"""Orders rest on what was published before their auction, and on nothing later."""

import numpy as np
import pandas as pd
import pytest

from tests.workspace import DAY, EVE, ZONE, local

# Half an hour before each gate. Written out, so that the calendar does not mark its own work.
DECISION_TIMES = {
    "day_ahead": local(EVE, "11:30"),
    "intraday_1": local(EVE, "14:30"),
    "intraday_2": local(EVE, "21:30"),
    "intraday_3": local(DAY, "09:30"),
}
HOURS_FROM_MIDNIGHT = {
    "day_ahead_eur_mwh": -11,
    "intraday_1_eur_mwh": -9 + 1 / 3,
    "intraday_2_eur_mwh": -2 + 1 / 3,
    "intraday_3_eur_mwh": 10 + 1 / 3,
    "long_eur_mwh": 32,
    "short_eur_mwh": 32,
    "forecast_mw": -13,
    "update_mw": -3,
}


def published(column, starts):
    if column.endswith("actual_mw"):
        return starts + pd.Timedelta(minutes=75)
    [hours] = [hours for end, hours in HOURS_FROM_MIDNIGHT.items() if column.endswith(end)]
    return starts.tz_convert(ZONE).normalize() + pd.Timedelta(hours=hours)


def distort(space, chosen):
    market, random = space.market(), np.random.default_rng(0)
    for column in market:
        distorted = market[column] * random.uniform(0.3, 0.8, len(market)) + 0.05
        market[column] = market[column].mask(chosen(published(column, market.index)), distorted)
    space.write_market(market)


def orders(space, auction):
    return space.day_rows("bids", where=f"auction = '{auction}'")


@pytest.mark.parametrize("auction", DECISION_TIMES)
def test_later_data_leaves_orders_unchanged(traded, workspace, auction):
    distort(workspace, lambda times: times > DECISION_TIMES[auction])
    workspace.backfill()
    assert orders(workspace, auction) == orders(traded, auction) != []
    assert workspace.day_rows("settlement") != traded.day_rows("settlement")


@pytest.mark.parametrize("auction", DECISION_TIMES)
def test_the_last_hour_of_earlier_data_changes_orders(traded, workspace, auction):
    time = DECISION_TIMES[auction]
    distort(workspace, lambda times: (times > time - pd.Timedelta(hours=1)) & (times <= time))
    workspace.backfill()
    assert [] != orders(workspace, auction) != orders(traded, auction)


def test_a_revised_reading_settles_again_and_bids_again_only_on_request(
    traded, tmp_path, set_clock
):
    set_clock("2030-01-01T00:00Z")
    space = traded.copy(tmp_path / "copy")
    market = space.market()
    market.loc[local(EVE) : local(DAY, "23:45"), "load_actual_mw"] += 0.25
    space.write_market(market)
    day = "delivery_day = ? AND strategy = 'stochastic'"
    metered = f"SELECT metered_mwh FROM daily_results WHERE {day}"

    space.backfill()
    redone = space.rows(f"SELECT step FROM runs WHERE version > 1 AND {day}", DAY)
    assert sorted(redone) == [("deliver",), ("settle",)]
    assert space.value(metered, DAY) == pytest.approx(traded.value(metered, DAY) + 0.25 * 24)

    space.backfill(use_revisions=True)
    assert orders(space, "intraday_3") != orders(traded, "intraday_3")
