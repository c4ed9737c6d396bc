from datetime import date

import pytest

from tests.workspace import Workspace

pytestmark = pytest.mark.cases


@pytest.fixture(scope="module")
def es_2025(cases, prefect, tmp_path_factory):
    return Workspace(cases / "es-2025").copy(tmp_path_factory.mktemp("real") / "es-2025")


@pytest.mark.parametrize(
    ("day", "total_eur"),
    [(date(2025, 3, 30), 48.76), (date(2025, 5, 11), -98.53), (date(2025, 11, 12), 1178.13)],
)
def test_perfect_matches_an_independent_calculation(es_2025, day, total_eur):
    es_2025.backfill(day, strategies=["perfect"])
    paid = "SELECT total_eur FROM daily_results WHERE strategy = 'perfect' AND delivery_day = ?"
    assert es_2025.value(paid, day) == pytest.approx(total_eur, abs=0.02)


def test_an_auction_without_a_result_trades_nothing(es_2025):
    es_2025.ingest()
    day = es_2025.value(
        """SELECT min(day) FROM (
            SELECT timezone('Europe/Madrid', period_start)::DATE AS day FROM series_versions
            WHERE series = 'price.intraday_1' GROUP BY day HAVING count(value) = 0)
        WHERE day >= '2025-02-01'"""
    )
    es_2025.backfill(day)
    assert es_2025.day_rows("bids", day, where="auction = 'intraday_1'") != []
    assert es_2025.day_rows("trades", day, where="auction = 'intraday_1'") == []
    result = "SELECT status, intraday_mwh FROM daily_results WHERE strategy = 'stochastic'"
    assert es_2025.rows(result) == [("settled", 0)]


def test_a_day_of_2018_goes_through_six_auctions(cases, prefect, tmp_path):
    space = Workspace(cases / "es-2018").copy(tmp_path / "es-2018")
    space.backfill(date(2018, 2, 14))
    periods = space.rows("SELECT count(*) FROM trades GROUP BY auction ORDER BY auction")
    assert [count for (count,) in periods] == [24, 24, 24, 20, 17, 13, 9]
    assert space.value("SELECT count(total_eur) FROM settlement") == 24
