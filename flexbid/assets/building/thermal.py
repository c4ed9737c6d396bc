"""One home's heat balance, step by step, under a thermostat that guards the comfort band.

The home is one mass behind one resistance: T' = k T + (1 - k) (T_out + R q), k = exp(-dt / RC).
"""

from dataclasses import dataclass
from functools import cached_property
from math import isnan
from typing import NamedTuple

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.building.settings import Home
from flexbid.assets.heat_pump import cooling_cop, heating_cop
from flexbid.grid import DAY_MINUTES
from flexbid.plan import Horizon

_ROUNDING_K = 1e-6
_WILD_K = 5.0  # A reading so far from both the band and the balance is a fault of the sensor.


class Course(NamedTuple):
    heat_kw: Floats
    """Negative when cooling."""
    indoor_c: Floats
    surprise_k: Floats
    """By how much a measured temperature differed from the balance."""


@dataclass(frozen=True)
class Thermal:
    """Arrays are by step, and temperatures are those at its end."""

    home: Home
    horizon: Horizon
    outdoor_c: Floats
    shares: Floats
    """Of its power, what the unit has."""

    @cached_property
    def bands(self) -> Floats:
        return self.home.bands(self.horizon)

    @cached_property
    def kept(self) -> Floats:
        kept: Floats = np.exp(-np.array(self.horizon.hours) / self._constant_h)
        return kept

    @cached_property
    def idle_c(self) -> Floats:
        """Where the temperature heads with the unit off."""
        return self.outdoor_c + self.home.resistance_k_per_kw * self.home.gains_kw

    @cached_property
    def cops(self) -> tuple[Floats, Floats]:
        """For heating and for cooling."""
        home = self.home
        heating = heating_cop(home.cop, home.supply_c, self.outdoor_c)
        return heating, cooling_cop(home.cooling_cop or 1.0, self.outdoor_c)

    @cached_property
    def most_kw(self) -> tuple[Floats, Floats]:
        """The heat that it can add, and remove."""
        power_kw = self.home.max_power_kw * self.shares
        return power_kw * self.cops[0] * self.home.heats, power_kw * self.cops[1] * self.home.cools

    @cached_property
    def guards_c(self) -> tuple[Floats, Floats]:
        """The band, narrowed early enough to be inside a narrower one when that begins."""
        low_c = self._early(0, 1, self.most_kw[0]) if self.home.heats else self.bands[0]
        high_c = self._early(3, -1, self.most_kw[1]) if self.home.cools else self.bands[3]
        return (
            (low_c, np.maximum(high_c, low_c))
            if self.home.heats
            else (low_c.clip(max=high_c), high_c)
        )

    def power_kw(self, heat_kw: Floats) -> Floats:
        heating, cooling = (cop[: heat_kw.size] for cop in self.cops)
        return np.abs(heat_kw) / np.where(heat_kw < 0, cooling, heating)

    def heat_kw(self, power_kw: Floats, meant_kw: Floats) -> Floats:
        """`meant_kw` tells a reversible unit which way to run. With none, the weather does."""
        size = power_kw.size
        is_hot = self.idle_c[:size] > self.bands[1:3, :size].mean(axis=0)
        cools = np.where(np.abs(meant_kw) > 0, meant_kw < 0, is_hot) if self.home.heats else True
        return power_kw * np.where(
            cools & self.home.cools, -self.cops[1][:size], self.cops[0][:size]
        )

    def run(
        self,
        start_c: float,
        wanted_kw: Floats,
        read_kw: Floats | None = None,
        read_c: Floats | None = None,
        shifts_k: Floats | None = None,
    ) -> Course:
        """For as many steps as are wanted. Where that is NaN, the thermostat decides alone."""
        size, resistance = wanted_kw.size, self.home.resistance_k_per_kw
        none = np.full(size, np.nan)
        columns = (
            *(wanted_kw, none if read_kw is None else read_kw, none if read_c is None else read_c),
            np.zeros(size) if shifts_k is None else shifts_k,
            *(self.kept, self.idle_c, *self.bands[1:3], *self.guards_c, *self.most_kw),
        )
        rows, indoor_c = [], start_c
        for step in zip(*(column[:size].tolist() for column in columns), strict=True):
            wanted, metered, measured_c, shift_k, kept, idle_c, heat_c, cool_c, *limits = step
            low_c, high_c, most_heat, most_cool = limits
            free_c, k_per_kw = kept * indoor_c + (1 - kept) * idle_c, (1 - kept) * resistance
            aim_c = (
                min(max(free_c, heat_c), cool_c) if isnan(wanted) else free_c + k_per_kw * wanted
            )
            if not low_c - _ROUNDING_K <= aim_c <= high_c + _ROUNDING_K:
                aim_c = min(max(aim_c, low_c), high_c)
            heat_kw = min(max((aim_c - free_c) / k_per_kw, -most_cool), most_heat)
            heat_kw = heat_kw if isnan(metered) else metered
            balance_c = free_c + k_per_kw * heat_kw + shift_k
            is_sound = (
                min(low_c, balance_c) - _WILD_K <= measured_c <= max(high_c, balance_c) + _WILD_K
            )
            indoor_c = measured_c if is_sound else balance_c
            rows.append((heat_kw, indoor_c, indoor_c - balance_c))
        return Course(*np.array(rows).reshape(size, 3).T)

    def thermostat(self, start_c: float, shifts_k: Floats | None = None) -> Course:
        size = len(self.horizon.hours) if shifts_k is None else shifts_k.size
        return self.run(start_c, np.full(size, np.nan), shifts_k=shifts_k)

    @property
    def _constant_h(self) -> float:
        return self.home.resistance_k_per_kw * self.home.capacity_kwh_per_k

    def _early(self, edge: int, sign: int, most_kw: Floats) -> Floats:
        """One edge of the band. Each step goes by its own weather, as a thermostat knows no other.

        Each day sees the next one's band by the clock, so that plans and delivery agree.
        """
        horizon, low_c = self.horizon, sign * self.bands[edge]
        needed_c, full_c = (
            low_c.copy(),
            sign * self.idle_c + self.home.resistance_k_per_kw * most_kw,
        )
        for day in horizon.days if self.home.comfort else ():
            last, step_h = day[-1], horizon.hours[0]
            after_h = horizon.hours[last] + np.arange(0, DAY_MINUTES / 60, step_h)
            clock = np.rint(horizon.clock_minutes[last] + 60 * after_h).astype(int) % DAY_MINUTES
            morrow = Horizon((step_h,) * clock.size, tuple(clock.tolist()))
            lows_c = np.append(low_c[day], sign * self.home.bands(morrow)[edge])
            starts_h = np.append(horizon.starts_h[day], horizon.starts_h[last] + after_h)
            for rise in np.flatnonzero(np.diff(lows_c) > 0) + 1:
                own = day[:rise]
                growth = np.exp((starts_h[rise] - starts_h[1 : len(own) + 1]) / self._constant_h)
                from_c = full_c[own] + (lows_c[rise] - full_c[own]) * growth
                needed_c[own] = np.maximum(needed_c[own], from_c.clip(max=lows_c[rise]))
        edge_c: Floats = sign * needed_c
        return edge_c
