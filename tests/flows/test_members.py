"""Bills and studies through the flows, for sites with no feeder. The market is hourly."""

from datetime import timedelta
from unittest.mock import patch
from uuid import uuid4

import numpy as np
import pytest

from flexbid.demo.folder import MARKET_FILE
from flexbid.demo.synthetic import synthetic_market
from flows.batch import Batch, work_through
from tests.workspace import DAY, HOURLY_MARKET, Workspace, local

_STUDIES = """
local_trading = { tariff = "flat", method = "both" }
tariff_groups = { groups = 1 }
"""
_CONFIG = f"""{_STUDIES}
portfolio = {{ max_import_mw = 9, max_export_mw = 9, loss_factor = 0.1 }}
forecast = {{ error_days = 7 }}
strategies.stochastic = {{ paths = 20, price_scenarios = 2, demand_scenarios = 2 }}
tariffs.flat = {{ kind = "fixed", buy_eur_mwh = 130, sell_eur_mwh = 40 }}
tariffs.spot = {{ kind = "dynamic", buy_eur_mwh = 30, net_metering = true }}
sites = [{{ name = "a", tariff = "flat" }}, {{ name = "b", tariff = "spot" }}]
assets = [
  {{ name = "homes", site = "a", kind = "load", actual = "load", scale = 0.1 }},
  {{ name = "roofs", site = "b", kind = "pv", actual = "pv" }},
  {{ name = "new", site = "a", kind = "battery", max_power_mw = 1, capacity_mwh = 1 }},
  {{ name="old", site="b", kind="battery", max_power_mw=1, capacity_mwh=1, wear_eur_mwh=4 }},
]

{HOURLY_MARKET}

[[sources]]
path = "{MARKET_FILE}"
unit = "EUR/MWh"
columns = {{ day_ahead_eur_mwh = "price.day_ahead" }}

[[sources]]
path = "{MARKET_FILE}"
unit = "EUR/MWh"
known_at = "D+1 08:00"
columns = {{ long_eur_mwh = "price.imbalance_long", short_eur_mwh = "price.imbalance_short" }}

[[sources]]
path = "{MARKET_FILE}"
unit = "MW"
known_at = "end"
columns = {{ load_actual_mw = "load", pv_actual_mw = "pv" }}
"""
_MARKET = synthetic_market(DAY - timedelta(10), DAY).resample("h").mean()


def work(space, *strategies):
    """Trade the day, or with no strategy settle it again, without a Prefect server."""
    space.ingest()
    located = str(space.config), uuid4().hex, (DAY,), (DAY, DAY)
    with patch("flows.day.is_private", return_value=True):
        assert not work_through(Batch(*located, strategies, accounts_only=not strategies)).failures


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    """Traded with one reading missing, which then comes in."""
    space = Workspace(tmp_path_factory.mktemp("members"))
    space.config.write_text(_CONFIG)
    gap = _MARKET.copy()
    gap.loc[local(DAY, "12:00"), "load_actual_mw"] = np.nan
    space.write_market(gap)
    work(space, "stochastic")
    space.write_market(_MARKET)
    work(space)
    return space


def test_a_pending_bill_is_made_on_resettlement(done):
    first, second = done.rows(
        "SELECT status, bill_eur IS NULL, planned_eur FROM member_bills_versions "
        "WHERE site = 'a' ORDER BY version"
    )
    assert (first[:2], second[:2]) == (("pending", True), ("settled", False))
    assert first[2] == second[2] > 0


def test_bills_less_the_margin_are_the_settlement_to_the_cent(done):
    assert done.value(
        """SELECT (SELECT sum(bill_eur::DECIMAL(18, 6)) FROM member_bills)
            - (SELECT margin_eur::DECIMAL(18, 6) FROM aggregator_margin)
            = (SELECT total_eur::DECIMAL(18, 2) FROM daily_results)"""
    )


def test_network_losses_are_not_billed(done):
    net_mwh = done.value("SELECT import_mwh - export_mwh FROM member_bills WHERE site = 'a'")
    assert net_mwh == pytest.approx(0.1 * _MARKET["load_actual_mw"][local(DAY) :].sum())


@pytest.mark.parametrize("view", ["member_bills", "local_results"])
def test_nobody_plans_to_pay_more_than_alone(done, view):
    [(least, most)] = done.rows(
        f"SELECT min(planned_alone_eur - planned_eur), max(planned_alone_eur - planned_eur) "
        f"FROM {view}"
    )
    assert least >= 0
    assert most > 1


def test_local_trades_balance_and_admm_agrees_with_central(done):
    sums = "SELECT sum(local_mw) AS mw FROM local_trades GROUP BY method, period_start"
    assert done.value(f"SELECT max(abs(mw)) FROM ({sums})") < 1e-9
    (admm,), (central,) = done.rows(
        "SELECT sum(planned_alone_eur - planned_eur) FROM local_results "
        "GROUP BY method ORDER BY method"
    )
    assert admm == pytest.approx(central, rel=0.02)


def test_one_tariff_favours_the_cheaper_battery(done):
    rows = done.rows("SELECT group_eur_mwh, sign(owner_gain_eur) FROM tariff_groups ORDER BY asset")
    assert rows == [(2, 1), (2, -1)]


def test_unconfigured_steps_are_withdrawn_and_no_trade_changes(done, tmp_path):
    space = done.copy(tmp_path / "work")
    for text in (_STUDIES, ', tariff = "flat"', ', tariff = "spot"'):
        space.edit_config(text, "")
    work(space, "stochastic")
    for view in ("member_bills", "aggregator_margin", "local_trades", "tariff_groups"):
        assert space.value(f"SELECT count(*) FROM {view}") == 0
    assert space.value("SELECT max(version) FROM runs WHERE step IN ('bid', 'reschedule')") == 1
