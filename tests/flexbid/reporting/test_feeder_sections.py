import json
from datetime import date
from types import SimpleNamespace

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest

from flexbid.reporting import feeder
from tests.workspace import ZONE, local

DAY, NAME = date(2025, 5, 1), "<img src=x>"
SECTIONS = (feeder.voltages, feeder.local_prices, feeder.convergence, feeder.member_bills)


def report(rows=2, **changes):
    buses = {
        "strategy": NAME,
        "period_start": [local(DAY, "00:00"), local(DAY, "01:00")],
        "period_minutes": 60,
        "lowest_pu": [0.97, 0.9512],
        "lowest_bus": ["3", "18"],
        "highest_pu": 1.0,
        "checked": True,
        "cheapest_eur_mwh": [50, 60],
        "dearest_eur_mwh": [52, 95],
    }
    steps = {
        "auction": "day_ahead",
        "iteration": [1, 2],
        "primal_residual_mw": [0.2, 1.234e-8],
        "dual_residual_eur_mwh": [4, 0],
    }
    bills = {"site": [NAME, "2025"], "bill_eur": [10, -3], "alone_eur": [12.5, -3]}
    buses, steps, bills = (pd.DataFrame(t).head(rows) for t in (buses | changes, steps, bills))
    detail = SimpleNamespace(day=DAY, strategy=NAME, buses=buses, coordination=steps)
    return SimpleNamespace(timezone=ZONE, strategies=(NAME,), detail=detail, bills=bills)


@pytest.mark.parametrize("section", SECTIONS)
def test_a_figure_is_valid_holds_no_tag_and_needs_rows(section):
    (chart,) = section(report()).figures
    assert len(go.Figure(chart).data) == 2
    assert "<img" not in json.dumps(chart, allow_nan=False)
    assert section(report(rows=0)) is None


def test_the_figures_shown():
    voltages, prices, convergence, bills = (section(report()) for section in SECTIONS)
    assert voltages.tables[0].rows == [[NAME, "18", "01:00", "0.9512"]]
    assert [trace["y"][::2] for trace in prices.figures[0]["data"]] == [[52, 95], [50, 60]]
    assert [trace["y"] for trace in convergence.figures[0]["data"]] == [[200, 1.23e-5], [4, None]]
    assert bills.tables[0].rows[0] == [NAME, "10.00", "12.50", "2.50"]


def test_a_plan_that_ignores_the_feeder_has_no_local_prices():
    assert feeder.local_prices(report(dearest_eur_mwh=np.nan)) is None
