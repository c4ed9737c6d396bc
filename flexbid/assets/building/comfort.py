"""Thermal comfort by ISO 7730, in a room whose walls are as warm as its air."""

from typing import NamedTuple

import numpy as np

from flexbid.arrays import Floats

LEAST_DISSATISFIED_PCT = 5.0
_W_M2_PER_MET, _M2K_W_PER_CLO = 58.15, 0.155


class Occupants(NamedTuple):
    activity_met: float
    clothing_clo: float
    air_speed_m_s: float
    humidity_pct: float

    def mean_vote(self, air_c: Floats) -> Floats:
        """PMV, from -3 for cold to 3 for hot."""
        made_w_m2 = self.activity_met * _W_M2_PER_MET
        vapour_pa = self.humidity_pct * 10 * np.exp(16.6536 - 4030.183 / (air_c + 235))
        lost_w_m2 = (
            3.05e-3 * (5733 - 6.99 * made_w_m2 - vapour_pa)  # Through the skin.
            + 0.42 * max(made_w_m2 - _W_M2_PER_MET, 0)  # In sweat.
            + made_w_m2 * (1.7e-5 * (5867 - vapour_pa) + 0.0014 * (34 - air_c))  # In breath.
            + self._through_clothes_w_m2(air_c, skin_c=35.7 - 0.028 * made_w_m2)
        )
        vote: Floats = (0.303 * np.exp(-0.036 * made_w_m2) + 0.028) * (made_w_m2 - lost_w_m2)
        return vote

    def dissatisfied_pct(self, air_c: Floats) -> Floats:
        """PPD."""
        vote = self.mean_vote(air_c)
        return 100 - (100 - LEAST_DISSATISFIED_PCT) * np.exp(-0.03353 * vote**4 - 0.2179 * vote**2)

    def lines(self, low_c: float, high_c: float) -> list[tuple[float, float]]:
        """Slopes and intercepts whose maximum is PPD in this range, as far as that is convex."""
        air_c = np.linspace(low_c, high_c, max(int(2 * (high_c - low_c)), 1) + 1)
        pct = self.dissatisfied_pct(air_c)
        slopes = np.diff(pct) / np.diff(air_c)
        intercepts = pct[:-1] - slopes * air_c[:-1]
        is_below = (np.outer(slopes, air_c) + intercepts[:, None] <= pct + 1e-9).all(axis=1)
        if not is_below.any():
            slope = float((pct[-1] - pct[0]) / (high_c - low_c))
            return [(slope, float(pct[0]) - slope * low_c)]
        return list(zip(slopes[is_below].tolist(), intercepts[is_below].tolist(), strict=True))

    def _through_clothes_w_m2(self, air_c: Floats, skin_c: float) -> Floats:
        """By bisection on the clothes' outer temperature, which lies between air and skin."""
        insulation = self.clothing_clo * _M2K_W_PER_CLO
        area = 1 + 1.29 * insulation if insulation <= 0.078 else 1.05 + 0.645 * insulation
        low_c, high_c = np.minimum(air_c, skin_c), np.maximum(air_c, skin_c)
        for _ in range(30):
            outer_c = (low_c + high_c) / 2
            flow = np.maximum(
                2.38 * np.abs(outer_c - air_c) ** 0.25, 12.1 * self.air_speed_m_s**0.5
            )
            radiated = 3.96e-8 * ((outer_c + 273) ** 4 - (air_c + 273) ** 4)
            lost_w_m2: Floats = area * (radiated + flow * (outer_c - air_c))
            is_high = outer_c > skin_c - insulation * lost_w_m2
            low_c, high_c = np.where(is_high, low_c, outer_c), np.where(is_high, outer_c, high_c)
        return lost_w_m2
