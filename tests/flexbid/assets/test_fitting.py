import numpy as np
import pytest

from flexbid.assets.building.fitting import fit_home
from flexbid.errors import FlexbidError
from tests.flexbid.assets.test_building import house

R, C, GAINS = 5.0, 9.0, 0.6


def history(days=20, set_back_k=3, noise_k=0.1, walls=0):
    """Quarter-hours of 40 homes with plain heaters, simulated by the minute."""
    random = np.random.default_rng(4)
    hour = np.arange(days * 96) / 4
    outdoor_c = 4 + 5 * np.sin(hour / 40) + 3 * np.sin(hour * np.pi / 12)
    indoor_c, wall_c, rows = 20.0, 19.3, []
    for at, out_c in zip(hour, outdoor_c, strict=True):
        wanted_c = 20 - set_back_k * (at % 24 < 6)
        kw = np.clip((wanted_c - out_c) / R - GAINS + 4 * (wanted_c - indoor_c), 0, 7)
        for _ in range(15):
            wall_kw = (indoor_c - wall_c) * bool(walls)
            indoor_c += (kw + GAINS - wall_kw - (indoor_c - out_c) / R) / (C - walls) / 60
            wall_c += wall_kw / (walls or 1) / 60
        rows.append((0.04 * kw, out_c, round(indoor_c + random.normal(0, noise_k), 1)))
    return np.array(rows).T


def test_a_noisy_hourly_sensor_and_holes_do_not_bias_the_fit():
    power_mw, outdoor_c, indoor_c = history()
    indoor_c[np.arange(indoor_c.size) % 4 < 3] = power_mw[200:210] = np.nan
    found = fit_home(house(count=40), 0.25, power_mw, outdoor_c, indoor_c)
    assert (found.days, found.error_k) == (19, pytest.approx(0.1, abs=0.02))
    for (value, doubt), true in zip(found.estimates.values(), (R, C, GAINS), strict=True):
        assert abs(value - true) < 1.5 * doubt < 0.3 * true


def test_a_house_of_light_air_and_heavy_walls_is_given_the_heat_that_it_takes():
    found = fit_home(house(count=40), 0.25, *history(noise_k=0, walls=7.5))
    (resistance, _), _, (gains_kw, _) = found.estimates.values()
    assert 16 / resistance - gains_kw == pytest.approx(16 / R - GAINS, rel=0.01)


def test_the_heat_pumps_efficiency_is_counted():
    power_mw, outdoor_c, indoor_c = history(noise_k=0)
    cop = 4 * 38 / (45 - outdoor_c)
    found = fit_home(house(count=40, cop=4), 0.25, power_mw / cop, outdoor_c, indoor_c)
    assert [value for value, _ in found.estimates.values()] == pytest.approx(
        [R, C, GAINS], rel=0.03
    )


@pytest.mark.parametrize(
    ("keys", "sign", "message"),
    [
        ({"set_back_k": 0}, 1, "Switch the unit off"),
        ({"days": 4}, 1, "only 4 days"),
        ({}, -1, "unit and sign"),
    ],
)
def test_a_history_that_shows_too_little_is_refused(keys, sign, message):
    power_mw, outdoor_c, indoor_c = history(**keys)
    with pytest.raises(FlexbidError, match=message):
        fit_home(house(count=40), 0.25, sign * power_mw, outdoor_c, indoor_c)
