"""What a plant's units can do in each step, and the levels that say what they do."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any, NamedTuple

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import shares
from flexbid.assets.generator import Running
from flexbid.assets.heat_plant.chp import CHP
from flexbid.assets.heat_plant.settings import Works
from flexbid.plan import Horizon

DEMAND, PUMP, BOILER, TANK = "heat_demand_mw", "heat_pump_mw", "boiler_heat_mw", "tank_heat_mw"
DUMPED, UNSERVED, FUEL = "dumped_mw", "unserved_mw", "fuel_mw"


class Heat(NamedTuple):
    """Tuples are by step."""

    demand_mw: tuple[float, ...]
    cops: tuple[float, ...]
    fuel_eur_mwh: tuple[float, ...]
    chp: Running | None
    stored_mwh: float = 0.0
    midnight_mwh: float = 0.0
    """The tank's content as the day began."""
    available: tuple[float, ...] = ()


class Flows(NamedTuple):
    """One step, in numbers or in variables. The first two are electric."""

    chp_mw: Any
    pump_mw: Any
    boiler_mw: Any
    tank_mw: Any
    """Drawn from the tank."""
    dumped_mw: Any
    unserved_mw: Any


@dataclass(frozen=True)
class Units:
    """A unit that the plant lacks has a size of zero."""

    works: Works
    horizon: Horizon
    state: Heat

    @cached_property
    def heat_per_mw(self) -> float:
        return self.works.chp.heat_per_mw if self.works.chp else 0.0

    @cached_property
    def pump_mw(self) -> list[float]:
        """The most that the heat pump can draw in each step."""
        most_mw = self.works.heat_pump.max_power_mw if self.works.heat_pump else 0.0
        return list((most_mw * shares(self.state.available, len(self.horizon.hours))).tolist())

    @cached_property
    def boiler_mw(self) -> float:
        return self.works.boiler.max_heat_mw if self.works.boiler else 0.0

    @cached_property
    def tank_mwh(self) -> float:
        return self.works.tank.capacity_mwh if self.works.tank else 0.0

    @cached_property
    def tank_mw(self) -> float:
        return (self.works.tank.max_heat_mw or inf) if self.works.tank else 0.0

    @cached_property
    def kept(self) -> list[float]:
        """The share of the tank's content that outlasts each step."""
        loss = self.works.tank.loss_per_day if self.works.tank else 0.0
        return [(1 - loss) ** (hours / 24) for hours in self.horizon.hours]

    @property
    def rated_heat_mw(self) -> Floats:
        """What all units give together in each step, with no outage."""
        chp, pump = self.works.chp, self.works.heat_pump
        cops = np.array(self.state.cops[: len(self.horizon.hours)])
        chp_mw = chp.max_power_mw * chp.heat_per_mw if chp else 0.0
        heat_mw: Floats = chp_mw + self.boiler_mw + cops * (pump.max_power_mw if pump else 0.0)
        return heat_mw

    def fuel_mw(self, flows: Flows) -> Any:
        chp, boiler = self.works.chp, self.works.boiler
        chp_mw = flows.chp_mw / chp.fuel_efficiency if chp else 0.0
        return chp_mw + (flows.boiler_mw / boiler.efficiency if boiler else 0.0)

    def levels(self, steps: Sequence[Flows]) -> dict[str, list[Any]]:
        """The energies hold a site that goes alone to the same promises."""
        hours, state = self.horizon.hours, self.state
        levels = {
            DEMAND: list(state.demand_mw[: len(steps)]),
            CHP: [each.chp_mw for each in steps],
            "chp_heat_mw": [self.heat_per_mw * each.chp_mw for each in steps],
            PUMP: [each.pump_mw for each in steps],
            "heat_pump_heat_mw": [state.cops[t] * each.pump_mw for t, each in enumerate(steps)],
            BOILER: [each.boiler_mw for each in steps],
            TANK: [each.tank_mw for each in steps],
            DUMPED: [each.dumped_mw for each in steps],
            UNSERVED: [each.unserved_mw for each in steps],
            FUEL: [self.fuel_mw(each) for each in steps],
            "unserved_mwh": [hours[t] * each.unserved_mw for t, each in enumerate(steps)],
        }
        if not self.works.dump_heat:
            levels["dumped_mwh"] = [hours[t] * each.dumped_mw for t, each in enumerate(steps)]
        return levels
