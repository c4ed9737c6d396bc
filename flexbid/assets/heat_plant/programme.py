"""The plant in a linear programme: its heat balance, its tank and its fuel."""

from flexbid.assets.base import Block
from flexbid.assets.heat_plant.units import Flows, Units
from flexbid.optimization import pyo

# The weight of a MWh of electricity spent on each promise. All give way before a connection's
# limit, and only the tank's last content before the position.
_SERVED, _NOT_DUMPED, _REFILLED = 1.8, 0.75, 0.44
_SOONER_PER_H = 1e-4  # A tank is drawn on before any heat goes unserved, as in delivery.


def add_plant(block: Block, units: Units) -> None:
    works, horizon, state = units.works, units.horizon, units.state
    periods, hours = horizon.periods, horizon.hours
    chp_mw = chp_eur = [0.0] * len(hours)
    if works.chp and state.chp:
        block.chp = pyo.Block()
        works.chp.add_to(block.chp, horizon, state.chp)
        chp_mw, chp_eur = [-block.chp.power_mw[t] for t in periods], block.chp.cost_eur
    block.pump_mw = pyo.Var(periods, bounds=lambda _, t: (0, units.pump_mw[t]))
    block.boiler_mw = pyo.Var(periods, bounds=(0, units.boiler_mw))
    block.unserved_mw = pyo.Var(periods, bounds=lambda _, t: (0, state.demand_mw[t]))
    block.dumped_mw = pyo.Var(periods, bounds=(0, None if works.chp else 0))
    tank_mw = _add_tank(block, units) if works.tank else [0.0] * len(hours)
    steps = [
        Flows(
            *(chp_mw[t], block.pump_mw[t], block.boiler_mw[t]),
            *(tank_mw[t], block.dumped_mw[t], block.unserved_mw[t]),
        )
        for t in periods
    ]
    block.heat_balance = pyo.Constraint(
        periods,
        rule=lambda b, t: (
            units.heat_per_mw * chp_mw[t] + state.cops[t] * b.pump_mw[t] + b.boiler_mw[t]
            == state.demand_mw[t] - b.unserved_mw[t] - tank_mw[t] + b.dumped_mw[t]
        ),
    )
    # Else a heat pump would run into the cooler at every negative price.
    block.cooler = pyo.Constraint(
        periods if works.chp else [],
        rule=lambda b, t: b.dumped_mw[t] <= units.heat_per_mw * chp_mw[t],
    )
    block.power_mw = [block.pump_mw[t] - chp_mw[t] for t in periods]
    boiler_eur_mwh = works.boiler.cost_eur_mwh if works.boiler else 0.0
    block.cost_eur = [
        chp_eur[t]
        + hours[t] * (state.fuel_eur_mwh[t] * units.fuel_mw(each) + boiler_eur_mwh * each.boiler_mw)
        for t, each in enumerate(steps)
    ]
    block.levels = units.levels(steps)
    _add_promises(block, units)


def _add_tank(block: Block, units: Units) -> list[Block]:
    """Gives the heat that is drawn from it."""
    periods, hours = units.horizon.periods, units.horizon.hours
    block.stored_mwh = pyo.Var(periods, bounds=(0, units.tank_mwh))
    before_mwh = [units.state.stored_mwh, *(block.stored_mwh[t] for t in periods)]
    drawn_mw = [(units.kept[t] * before_mwh[t] - before_mwh[t + 1]) / hours[t] for t in periods]
    block.tank_flow = pyo.Constraint(
        [t for t in periods if units.tank_mw * hours[t] < units.tank_mwh],
        rule=lambda _, t: (-units.tank_mw, drawn_mw[t], units.tank_mw),
    )
    return drawn_mw


def _add_promises(block: Block, units: Units) -> None:
    works, horizon = units.works, units.horizon
    heat_per_mw = max(units.heat_per_mw, *units.state.cops)
    unserved = min(_SERVED / heat_per_mw, 1.0)
    is_barred = works.chp and not works.dump_heat
    dumped = min(_NOT_DUMPED / units.heat_per_mw, unserved) if is_barred else 0.0
    sooner = (1 - _SOONER_PER_H * horizon.starts_h).tolist()
    block.shortfall_mwh = [
        hours * sooner[t] * (unserved * block.unserved_mw[t] + dumped * block.dumped_mw[t])
        for t, hours in enumerate(horizon.hours)
    ]
    if works.tank:  # The horizon must not end by spending the heat that the day began with.
        last = horizon.periods[-1]
        block.spent_mwh = pyo.Var(bounds=(0, None))
        block.refill = pyo.Constraint(
            expr=block.stored_mwh[last] + block.spent_mwh >= units.state.midnight_mwh
        )
        block.shortfall_mwh[last] += _REFILLED / heat_per_mw * block.spent_mwh
