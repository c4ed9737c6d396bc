"""A warehouse that release 81aba4d wrote: a simulated day, a live one, and one still to deliver."""

import tarfile
from datetime import date, timedelta
from pathlib import Path

import pytest

from flows import live
from tests.workspace import Workspace, local
from warehouse.database import connect

SIMULATED, LIVE, CLEARED = (date(2026, 5, day) for day in (11, 12, 13))


@pytest.fixture
def released(tmp_path):
    with tarfile.open(Path(__file__).with_name("format-1.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return Workspace(tmp_path / "desk")


def changed_views(space, where="true"):
    """The released views whose released columns no longer hold the same types and rows."""
    changed = []
    with connect(space.warehouse) as connection:
        for path in sorted((space.folder / "views").glob("*.parquet")):
            then = connection.read_parquet(str(path))
            if where != "true" and "delivery_day" not in then.columns:
                continue
            now = connection.table(path.stem).select(*then.columns)
            rows = [sorted(map(_rounded, each.filter(where).fetchall())) for each in (then, now)]
            if then.types != now.types or rows[0] != rows[1]:
                changed.append(path.stem)
    return changed


def _rounded(row):
    """DuckDB may add up in another order."""
    return repr([round(cell, 8) + 0.0 if isinstance(cell, float) else cell for cell in row])


def test_every_released_view_and_column_holds_the_same_values(released):
    assert len(list((released.folder / "views").glob("*.parquet"))) == 62
    assert released.rows("SELECT DISTINCT mode FROM member_bills ORDER BY 1") == [
        ("live",),
        ("simulated",),
    ]
    assert changed_views(released) == []


def test_trading_goes_on(released, prefect, set_clock):
    config, following = str(released.config), CLEARED + timedelta(1)
    for time in ("11:30", "14:00"):
        set_clock(local(CLEARED, time))
        released.run(following)
    set_clock(local(following + timedelta(1), "09:00"))
    live.settle_days(config)
    assert released.rows(
        "SELECT delivery_day, status FROM daily_results WHERE mode = 'live' ORDER BY 1"
    ) == [(day, "settled") for day in (LIVE, CLEARED, following)]
    # This van arrived under the release, and left after it.
    assert released.value(
        "SELECT departure_mwh FROM ev_sessions WHERE vehicle = 'night' AND delivery_day = ?",
        following,
    ) == pytest.approx(0.055)
