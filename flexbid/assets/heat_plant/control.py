"""The plant's own controller, which meets the demand step by step and looks no further."""

from math import inf, isnan
from typing import NamedTuple

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.generator.following import follow
from flexbid.assets.heat_plant.units import Flows, Units
from flexbid.plan import Plan

ROUNDING_MW = 1e-6
_SENSOR_SHARE = 0.1  # Of the tank: how far its readings may swing by error.


class Order(NamedTuple):
    """For one step."""

    power_mw: float
    chp_mw: float
    stored_mwh: float
    """The content to which the boiler steers the tank."""
    least_mw: float = -inf
    most_mw: float = inf
    """With `least_mw`, the power that it must not go beyond, even for the heat's sake."""
    is_read: bool = False
    """Whether a meter has settled the two powers."""
    read_mwh: float = np.nan


class Controller:
    def __init__(self, units: Units, chp_mw: Floats, read_mw: Floats) -> None:
        """Given what the CHP unit will probably be asked for, and what it was read to give."""
        self.units, self.stored_mwh = units, units.state.stored_mwh
        self._wanted_mw, self._read_mw = chp_mw.copy(), read_mw
        self._outputs_mw = self._followed()
        self._left_mwh = units.state.chp.allowed_mwh if units.state.chp else 0.0
        self._unseen_mwh = 0.0  # What readings have lost beyond the balance, and may find again.
        self._steps: list[Flows] = []
        self._rows: list[tuple[float, float]] = []

    def habit(self) -> Order:
        """The CHP unit leads, then a heat pump, the boiler, and last an electric boiler."""
        units, works, t = self.units, self.units.works, len(self._steps)
        usual_mwh = works.tank.initial_mwh if works.tank else 0.0
        need_mw = max(units.state.demand_mw[t] - self._drawn_mw(usual_mwh), 0.0)
        chp_mw = 0.0
        if works.chp:
            chp_mw = min(need_mw / units.heat_per_mw, works.chp.max_power_mw, self._fuelled_mw)
            chp_mw = self._ask(chp_mw if chp_mw >= works.chp.min_power_mw - 1e-9 else 0.0)
        rest_mw = need_mw - units.heat_per_mw * chp_mw
        if works.heat_pump and works.heat_pump.cop is None:
            rest_mw -= units.boiler_mw
        pump_mw = _within(rest_mw / units.state.cops[t], 0.0, units.pump_mw[t])
        return Order(pump_mw - chp_mw, chp_mw, usual_mwh)

    def step(self, order: Order) -> None:
        units, t = self.units, len(self._steps)
        demand_mw, cop, hours = units.state.demand_mw[t], units.state.cops[t], self._hours
        out_mw, in_mw = self._drawn_mw(0.0), -self._drawn_mw(units.tank_mwh)
        if order.is_read:
            chp_mw = order.chp_mw
            pump_mw = max(order.power_mw + chp_mw, 0.0) if units.works.heat_pump else 0.0
        else:
            low_mw, high_mw = demand_mw - units.boiler_mw - out_mw, demand_mw + in_mw
            chp_mw = self._chp_mw(order, low_mw, high_mw)
            pump_mw = self._pump_mw(order, chp_mw, low_mw, high_mw)
        rest_mw = demand_mw - units.heat_per_mw * chp_mw - cop * pump_mw
        # A measured content shows what the tank gave, and so what the boiler did.
        aim_mwh = order.stored_mwh if isnan(order.read_mwh) else order.read_mwh - self._unseen_mwh
        aim_mwh = self.stored_mwh if isnan(aim_mwh) else aim_mwh
        boiler_mw = _within(rest_mw - self._drawn_mw(aim_mwh), 0.0, units.boiler_mw)
        tank_mw = _within(rest_mw - boiler_mw, -in_mw, out_mw)
        short_mw = rest_mw - boiler_mw - tank_mw
        stored_mwh = units.kept[t] * self.stored_mwh - tank_mw * hours
        if not isnan(order.read_mwh):  # Else each swing up would cost fuel, and none give it back.
            unseen_mwh = self._unseen_mwh + stored_mwh - order.read_mwh
            self._unseen_mwh = _within(unseen_mwh, 0.0, _SENSOR_SHARE * units.tank_mwh)
            stored_mwh = order.read_mwh
        self.stored_mwh = _within(stored_mwh, 0.0, units.tank_mwh)
        self._left_mwh -= chp_mw * hours
        if (chp := units.works.chp) and t == units.horizon.today[-1]:
            self._left_mwh = chp.daily_mwh
        is_as_told = order.is_read or abs(pump_mw - chp_mw - order.power_mw) < 1e-9
        self._rows.append((order.power_mw if is_as_told else pump_mw - chp_mw, self.stored_mwh))
        self._steps.append(
            Flows(chp_mw, pump_mw, boiler_mw, tank_mw, max(-short_mw, 0.0), max(short_mw, 0.0))
        )

    def plan(self) -> Plan:
        power_mw, stored_mwh = np.array(self._rows).reshape(-1, 2).T
        levels = {
            name: np.array(values, float).round(10) + 0.0
            for name, values in self.units.levels(self._steps).items()
        }
        held_mwh = stored_mwh.round(10) + 0.0 if self.units.works.tank else None
        return Plan.of(self.units.horizon, power_mw + 0.0, held_mwh, levels=levels)

    def _chp_mw(self, order: Order, low_mw: float, high_mw: float) -> float:
        """It and the heat pump must give `low_mw` to `high_mw` of heat, for the rest to cope.

        Where they do not, they move together as far as they can, which keeps the ordered power.
        """
        units, t = self.units, len(self._steps)
        if (chp := units.works.chp) is None:
            return 0.0
        ratio, cop, most_mw = units.heat_per_mw, units.state.cops[t], units.pump_mw[t]
        chp_mw = self._ask(order.chp_mw)
        heat_mw = ratio * chp_mw + cop * _within(order.power_mw + chp_mw, 0.0, most_mw)
        is_needed = cop * _within(order.most_mw, 0.0, most_mw) < low_mw - ROUNDING_MW
        if heat_mw < low_mw - ROUNDING_MW and (chp_mw or is_needed):
            together_mw = (low_mw - cop * order.power_mw) / (ratio + cop)
            allowed_mw = min(most_mw - order.least_mw, self._fuelled_mw)
            wanted_mw = min(max(together_mw, (low_mw - cop * most_mw) / ratio), allowed_mw)
            if wanted_mw > chp_mw and allowed_mw >= chp.min_power_mw:
                return self._ask(wanted_mw)
        elif heat_mw > high_mw + ROUNDING_MW and not units.works.dump_heat:
            together_mw = (high_mw - cop * order.power_mw) / (ratio + cop)
            wanted_mw = max(min(together_mw, high_mw / ratio), -order.most_mw)
            if wanted_mw < chp.min_power_mw - ROUNDING_MW:
                fits = ratio * chp.min_power_mw <= high_mw
                wanted_mw = chp.min_power_mw if fits or is_needed or order.most_mw < 0 else 0.0
            if wanted_mw < chp_mw:
                return self._ask(wanted_mw)
        return chp_mw

    def _pump_mw(self, order: Order, chp_mw: float, low_mw: float, high_mw: float) -> float:
        units, t = self.units, len(self._steps)
        heat_mw, cop = units.heat_per_mw * chp_mw, units.state.cops[t]
        least_mw = (low_mw - heat_mw) / cop
        most_mw = (high_mw - heat_mw * (not units.works.dump_heat)) / cop
        pump_mw = order.power_mw + chp_mw
        if not least_mw - ROUNDING_MW / cop <= pump_mw <= most_mw + ROUNDING_MW / cop:
            pump_mw = _within(pump_mw, least_mw, most_mw)
        pump_mw = _within(pump_mw, order.least_mw + chp_mw, order.most_mw + chp_mw)
        return _within(pump_mw, 0.0, units.pump_mw[t])

    def _ask(self, chp_mw: float) -> float:
        """What the CHP unit gives in this step, if it is asked for that."""
        t = len(self._steps)
        if min(abs(chp_mw - each[t]) for each in (self._wanted_mw, self._outputs_mw)) > 1e-9:
            self._wanted_mw[t] = chp_mw
            self._outputs_mw = self._followed()
        return float(self._outputs_mw[t])

    def _followed(self) -> Floats:
        chp, state = self.units.works.chp, self.units.state.chp
        if chp is None or state is None:
            return np.zeros(self._wanted_mw.size)
        return follow(chp, self.units.horizon, state, self._wanted_mw, self._read_mw)

    def _drawn_mw(self, left_mwh: float) -> float:
        """What this step takes from the tank, to come as near as it can to that content."""
        units, left_mwh = self.units, _within(left_mwh, 0.0, self.units.tank_mwh)
        drawn_mw = (units.kept[len(self._steps)] * self.stored_mwh - left_mwh) / self._hours
        return _within(drawn_mw, -units.tank_mw, units.tank_mw)

    @property
    def _hours(self) -> float:
        return self.units.horizon.hours[len(self._steps)]

    @property
    def _fuelled_mw(self) -> float:
        """The output that the rest of the day's fuel allows in this step."""
        return max(self._left_mwh, 0.0) / self._hours


def _within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
