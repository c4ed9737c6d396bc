import csv
import json
from datetime import date, timedelta

import pandas as pd
import pytest

from tests.rehearsal import STRATEGY, add, bid, small_desk
from tests.workspace import DAY, local

pytestmark = pytest.mark.usefixtures("prefect")


@pytest.mark.parametrize(
    ("day", "periods", "noon"), [(date(2026, 3, 29), 92, 45), (date(2026, 10, 25), 100, 53)]
)
def test_periods_count_from_midnight_when_clocks_change(flexbid, tmp_path, day, periods, noon):
    desk = small_desk(tmp_path / "work", day - timedelta(12), day, auctions="[3]")
    desk.backfill(day, day, [STRATEGY])
    code, out, err = flexbid("bids", "--day", day, "-f", "json", "-c", desk.config)
    assert (code, "orders are simulated" in err) == (0, True)
    orders = pd.DataFrame(json.loads(out))
    starts = pd.date_range(local(day), periods=periods, freq="15min")
    assert list(starts[orders["period"] - 1]) == list(pd.to_datetime(orders["period_start"]))
    spans = orders.groupby("auction")["period"].agg(["min", "max"])
    assert spans.to_numpy().tolist() == [[1, periods], [noon, periods]]


def test_csv_holds_the_live_orders_and_no_formula(flexbid, tmp_path, set_clock):
    desk, name = small_desk(tmp_path / "work"), "=1+1"
    desk.edit_config(f'strategy = "{STRATEGY}"', f'strategy = "{name}"')
    add(desk, f'[strategies."{name}"]\nday_ahead = "point"')
    bid(desk, set_clock)
    export = ("bids", "--day", DAY, "-c", desk.config)
    code, out, err = flexbid(*export)
    assert (code, "simulated" in err, "need a guarantee" in err) == (0, False, True)
    rows = list(csv.DictReader(out.splitlines()))
    assert list(rows[0])[-3:] == ["side", "price_eur_mwh", "quantity_mw"]
    assert {(row["strategy"], row["mode"]) for row in rows} == {("'=1+1", "live")}
    orders = [(r["side"], float(r["price_eur_mwh"]), float(r["quantity_mw"])) for r in rows]
    assert sorted(orders) == sorted(desk.rows("SELECT side, price_eur_mwh, quantity_mw FROM bids"))
    assert json.loads(flexbid(*export, "-f", "json")[1])[0]["strategy"] == name

    code, out, err = flexbid(*export, "--auction", "intraday_1")
    assert (code, out, "has not bid in intraday_1" in err) == (1, "", True)
