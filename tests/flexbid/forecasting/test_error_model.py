from datetime import date

import numpy as np
import pytest

from flexbid.arrays import Floats
from flexbid.forecasting.error_model import MIN_DAYS, ErrorModel, fit_error_model
from flexbid.forecasting.lookback import Lookback
from tests.flexbid.forecasting.synthetic_power import MARKET, ar1, daylight

TARGET = MARKET.settlement_grid(date(2025, 9, 1))
LOOKBACK = Lookback.of(TARGET, 100, MARKET.timezone, by_sun=True)
SIZE = LOOKBACK.window.size


def fit(errors: Floats) -> ErrorModel:
    model = fit_error_model(
        np.where(np.arange(SIZE) < SIZE - TARGET.size, errors, np.nan), LOOKBACK
    )
    assert model is not None
    return model


def draw(errors: Floats) -> Floats:
    return fit(errors).draw(2000, np.random.default_rng(0))


@pytest.mark.parametrize("phi", [0.3, 0.9])
@pytest.mark.parametrize("missing_share", [0, 0.3])
def test_known_parameters_are_recovered(phi: float, missing_share: float) -> None:
    errors = ar1(SIZE, phi, 2)
    errors[np.random.default_rng(1).random(SIZE) < missing_share] = np.nan
    model = fit(errors)
    assert model.phi == pytest.approx(phi, abs=0.03)
    assert model.sigma == pytest.approx(2, rel=0.08)


def test_pv_has_no_error_at_night() -> None:
    paths = draw(daylight(LOOKBACK.window) * ar1(SIZE, 0.9, 1))
    np.testing.assert_array_equal(paths.any(axis=0), daylight(TARGET) > 0)


def test_errors_that_last_all_day_are_reproduced() -> None:
    levels = np.random.default_rng(1).normal(size=SIZE // TARGET.size)
    paths = draw(levels.repeat(TARGET.size) + ar1(SIZE, 0.2, 2))
    assert paths.mean(axis=1).std() == pytest.approx(levels.std(), rel=0.15)


def test_the_last_error_carries_over_and_decays() -> None:
    errors = ar1(SIZE, 0.9, 1)
    errors[-TARGET.size - 1] = 5
    mean = draw(errors).mean(axis=0)
    assert mean[[0, 6, -1]] == pytest.approx([4.5, 2.4, 0], abs=0.8)


def test_an_error_already_allowed_for_is_not_counted_again() -> None:
    days = [ar1(TARGET.size, 0.9, 1, seed) for seed in range(SIZE // TARGET.size)]
    days[-2][-1] = 5
    assert abs(draw(np.concatenate(days))[:, 0].mean()) < 0.5


def test_a_blackout_barely_widens_the_paths() -> None:
    errors = ar1(SIZE, 0.9, 1)
    usual = np.quantile(draw(errors), 0.9)
    errors[-10 * TARGET.size : -9 * TARGET.size] = -1000
    assert np.quantile(draw(errors), 0.9) == pytest.approx(usual, rel=0.2)


@pytest.mark.parametrize("constant", [0.0, 3.0])
def test_constant_errors_give_no_spread(constant: float) -> None:
    assert draw(np.full(SIZE, constant)) == pytest.approx(0, abs=1e-9)


def test_too_few_days_give_no_model() -> None:
    errors = ar1(SIZE, 0.9, 1)
    errors[MIN_DAYS * TARGET.size :] = np.nan
    assert fit_error_model(errors, LOOKBACK) is None
