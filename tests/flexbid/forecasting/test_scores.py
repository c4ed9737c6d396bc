from statistics import NormalDist

import numpy as np
import pytest

from flexbid.forecasting.scores import PERCENTILES, score

NORMAL = np.array([[NormalDist().inv_cdf(percent / 100)] for percent in PERCENTILES])


def test_a_calibrated_normal_forecast_gets_the_textbook_scores():
    outcome = np.random.default_rng(0).normal(size=40_000)
    found = score(np.zeros(outcome.size), NORMAL.repeat(outcome.size, axis=1), outcome, 0.25)
    assert (found.coverage_80, found.coverage_90) == pytest.approx((0.8, 0.9), abs=0.01)
    assert found.mae == pytest.approx(np.sqrt(2 / np.pi), rel=0.01)
    assert found.crps == pytest.approx(1 / np.sqrt(np.pi), rel=0.015)


def test_unknown_outcomes_are_left_out():
    bands = NORMAL.repeat(2, axis=1)
    found = score(np.zeros(2), bands, np.array([np.nan, 3.0]), 0.25)
    assert (found.hours, found.mae, found.coverage_80) == (0.25, 3, 0)
    assert score(np.zeros(2), bands, np.full(2, np.nan), 1) is None
