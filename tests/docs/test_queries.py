"""Each query in docs/queries.md, against sums made in pandas or from the source file."""

import re
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

from tests.workspace import DAY, EVE, ZONE, local

PAGE = (Path(__file__).parents[2] / "docs" / "queries.md").read_text()
QUERIES = dict(re.findall(r"^## ([^\n]+)\n.*?```sql\n(.*?)```", PAGE, re.M | re.S))


def ask(space, words):
    [sql] = [sql for question, sql in QUERIES.items() if words in question]
    return space.frame(sql)


def own(space, view):
    return space.frame(f"FROM {view} WHERE strategy = 'stochastic'")


@pytest.fixture(scope="module")
def bills_eur(traded):
    rows = traded.frame("FROM settlement")
    return rows.pivot_table("total_eur", "delivery_day", "strategy", aggfunc="sum")


def test_every_question_has_a_query_that_runs_and_that_a_shell_can_quote(traded):
    assert len(QUERIES) == PAGE.count("\n## ") == PAGE.count("```sql") >= 12
    for sql in QUERIES.values():
        assert len(traded.frame(sql).columns) > 1
        assert not set(sql) & set('"$`')


def test_monthly_bill(traded, bills_eur):
    found = ask(traded, "each month").set_index("strategy")
    assert set(found.month) == {"2026-05"}
    assert dict(found.total_eur) == approx(dict(bills_eur.sum()))
    assert dict(found.day_ahead_eur + found.intraday_eur + found.imbalance_eur) == approx(
        dict(bills_eur.sum())
    )


def test_saving(traded, bills_eur):
    found = ask(traded, "strategy save").set_index("strategy").saving_eur
    assert dict(found) == approx(dict(bills_eur.passive.sum() - bills_eur.sum()))


def test_worst_days(traded, bills_eur):
    regret_eur = sorted(bills_eur.stochastic - bills_eur.perfect, reverse=True)
    assert list(ask(traded, "worst").regret_eur) == approx(regret_eur)


def test_imbalance_by_hour(traded):
    rows = own(traded, "settlement").set_index("period_start")
    price = traded.market().day_ahead_eur_mwh.reindex(rows.index)
    penalty_eur = rows.imbalance_mwh * (price - rows.imbalance_price_eur_mwh)
    by_hour = penalty_eur.groupby(rows.index.tz_convert(ZONE).hour).sum()
    assert list(ask(traded, "which hours").penalty_eur) == approx(list(by_hour), abs=1e-6)


def test_orders_add_up_to_the_trades(traded):
    keys = ["auction", "period_start"]
    found = ask(traded, "what executed").groupby(keys).in_the_money_mw.sum()
    trades = own(traded, "trades").set_index(keys).power_mw
    assert found.abs().sum() > 0
    assert list(found) == approx(list(trades[found.index]), abs=1e-6)


def test_average_prices_give_back_the_payments(traded):
    found, rows = ask(traded, "average price"), own(traded, "settlement")
    paid_eur = found.energy_mwh * found.price_eur_mwh * found.side.map({"buy": 1, "sell": -1})
    assert paid_eur.sum() == approx((rows.day_ahead_eur + rows.intraday_eur).sum())


def test_battery_cycles(traded):
    plan = own(traded, "schedules").query("asset == 'battery'").sort_values("period_start")
    drawn_mwh = -pd.Series([0.5, *plan.stored_mwh]).diff().clip(upper=0).sum()
    found = ask(traded, "cycles").set_index("strategy").cycles
    assert found["stochastic"] == approx(drawn_mwh * 0.94 / 2.0, abs=1e-4)
    assert found["stochastic"] > found["passive"] == 0


def test_forecast_accuracy(traded):
    forecast = traded.frame(
        "FROM forecasts WHERE series = 'price.day_ahead' AND auction = 'day_ahead'"
    ).set_index("period_start")
    errors = forecast.value - traded.market().day_ahead_eur_mwh.reindex(forecast.index)
    found = ask(traded, "accurate").set_index(["series", "auction"])
    assert found.mae["price.day_ahead", "day_ahead"] == approx(errors.abs().mean(), rel=1e-4)


def test_forecast_at_a_time_ignores_the_later_vintage(traded):
    found = ask(traded, "given time").set_index("period_start").load_mw
    market = traded.market().loc[local(DAY) : local(DAY, "23:45")]
    assert list(found) == approx(list(market.load_forecast_mw))
    assert list(found) != approx(list(market.load_update_mw))


def test_pending_periods_fallbacks_and_changed_bills(workspace):
    whole = workspace.market()
    gaps = whole.copy()
    gaps.loc[local(DAY, "10:00") : local(DAY, "10:45"), "load_actual_mw"] = None
    gaps.loc[local(EVE) :, ["wind_forecast_mw", "wind_update_mw"]] = None
    workspace.write_market(gaps)
    workspace.backfill(DAY, strategies=["passive"])
    [pending] = ask(workspace, "pending").itertuples()
    assert (pending.waiting_for, pending.periods) == ("meter reading", 4)
    assert pending.first_period == local(DAY, "10:00")
    assert ask(workspace, "simpler method").fallbacks.str.contains("wind").any()
    assert ask(workspace, "bills changed").empty

    before_eur = workspace.value("SELECT sum(total_eur) FROM settlement")
    workspace.write_market(gaps.assign(load_actual_mw=whole.load_actual_mw))
    workspace.backfill(DAY, strategies=["passive"])
    after_eur = workspace.value("SELECT sum(total_eur) FROM settlement")
    assert ask(workspace, "pending").empty
    assert list(ask(workspace, "bills changed").change_eur) == approx([after_eur - before_eur])
