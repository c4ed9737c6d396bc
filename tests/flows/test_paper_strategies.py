import pytest

from tests.workspace import DAY, local


@pytest.fixture(scope="module")
def paper(traded, tmp_path_factory):
    space = traded.copy(tmp_path_factory.mktemp("paper") / "work")
    with space.config.open("a") as config:
        config.write("\n[strategies.paper_s3]\npaths = 40\nprice_scenarios = 3\n")
    space.backfill(DAY, strategies=("paper_s1", "paper_s3"))
    return space


@pytest.mark.parametrize("strategy", ["paper_s1", "paper_s3"])
def test_each_period_is_corrected_once_in_its_nearest_auction(paper, strategy):
    found = paper.rows(
        """SELECT DISTINCT auction, period_start >= ? FROM bids
        WHERE strategy = ? AND auction <> 'day_ahead' ORDER BY ALL""",
        local(DAY, "12:00"),
        strategy,
    )
    assert found == [("intraday_2", False), ("intraday_3", True)]


@pytest.mark.parametrize("strategy", ["paper_s1", "paper_s3"])
def test_flexibility_follows_the_day_ahead_prices_alone(paper, strategy):
    query = """SELECT sum(power_mw * value) / 4 FROM schedules JOIN series USING (period_start)
        WHERE series = 'price.day_ahead' AND strategy = ? AND delivery_day = ?"""
    best_eur = paper.value(query, "perfect", DAY)
    assert paper.value(query, strategy, DAY) == pytest.approx(best_eur, abs=1)
    assert paper.value(query, "stochastic", DAY) > best_eur + 1


def test_scores_match_the_stored_forecasts(paper):
    mae, coverage = paper.rows(
        """SELECT avg(abs(s.value - b.value)), avg((s.value BETWEEN p10 AND p90)::INT)
        FROM forecast_bands b JOIN series s USING (series, period_start)
        WHERE series = 'price.day_ahead' AND delivery_day = ?""",
        DAY,
    )[0]
    query = "SELECT mae, coverage_80 FROM forecast_scores WHERE series = ? AND delivery_day = ?"
    assert paper.rows(query, "price.day_ahead", DAY) == [pytest.approx((mae, coverage))]


def test_strategies_share_one_set_of_forecasts(paper):
    query = "SELECT count(*) FROM runs WHERE step = 'forecast' AND delivery_day = ?"
    assert paper.value(query, DAY) == 4
