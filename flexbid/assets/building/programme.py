"""The homes in a linear programme: their heat balance, their band and their mean."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.base import Block
from flexbid.assets.building.comfort import LEAST_DISSATISFIED_PCT
from flexbid.assets.building.settings import Home
from flexbid.assets.building.thermal import Thermal
from flexbid.optimization import pyo

INDOOR, HEAT = "indoor_c", "heat_mw"
# Within the band, warmth comes before any auction's price, but after the position.
_SOFT = 0.44


class Indoors(NamedTuple):
    indoor_c: float
    thermostat_c: float
    """How warm the homes would be, had they always been under a thermostat."""
    outdoor_c: tuple[float, ...]
    owed_kh: float = 0.0
    """How much colder than that they have been so far today."""
    past_h: float = 0.0
    available: tuple[float, ...] = ()


def add_home(block: Block, thermal: Thermal, state: Indoors) -> None:
    home, periods = thermal.home, thermal.horizon.periods
    # The band is hard, as the thermostat would overrule a plan that left it.
    guarded_c = thermal.run(state.indoor_c, np.zeros(len(periods))).indoor_c
    low_c, high_c = thermal.guards_c
    least_c, most_c = np.minimum(low_c, guarded_c).tolist(), np.maximum(high_c, guarded_c).tolist()
    block.indoor_c = pyo.Var(periods, bounds=lambda _, t: (least_c[t], most_c[t]))
    block.heating = pyo.Var(periods, bounds=(0, float(home.heats)))
    block.cooling = pyo.Var(periods, bounds=(0, float(home.cools)))
    (heat_kw, cool_kw), kept, idle_c = (
        np.array(thermal.most_kw).tolist(),
        thermal.kept,
        thermal.idle_c,
    )
    net_kw = [heat_kw[t] * block.heating[t] - cool_kw[t] * block.cooling[t] for t in periods]
    block.heat_balance = pyo.Constraint(
        periods,
        rule=lambda b, t: (
            b.indoor_c[t]
            == float(kept[t]) * (b.indoor_c[t - 1] if t else state.indoor_c)
            + float(1 - kept[t]) * (float(idle_c[t]) + home.resistance_k_per_kw * net_kw[t])
        ),
    )
    most_mw = (thermal.shares * home.max_power_kw * home.count / 1000).tolist()
    block.power_mw = [most_mw[t] * (block.heating[t] + block.cooling[t]) for t in periods]
    if home.mode == "both":  # At negative prices, doing both at once would pay.
        both = (t for t in thermal.horizon.today if most_mw[t])
        block.exclusive = [(block.heating[t], block.cooling[t]) for t in both]
    block.levels = levels(thermal, state, [block.indoor_c[t] for t in periods], net_kw)
    _add_promises(block, thermal, state, guarded_c)
    if home.discomfort_eur_per_h:
        _add_discomfort(block, thermal, least_c, most_c)


def levels(
    thermal: Thermal, state: Indoors, indoor_c: Sequence[Any], heat_kw: Sequence[Any]
) -> dict[str, Any]:
    """Of numbers or of variables. The energies hold a site alone to the same warmth and end."""
    home, hours = thermal.home, thermal.horizon.hours
    mwh_per_k, before_c = home.count * home.capacity_kwh_per_k / 1000, [state.indoor_c, *indoor_c]
    mwh_per_k *= 1 if home.heats else -1
    return {
        INDOOR: indoor_c,
        HEAT: [kw * (home.count / 1000) for kw in heat_kw],
        "gained_mwh": [mwh_per_k * (c - before_c[t]) for t, c in enumerate(indoor_c)],
        "warmth_mwh": [
            mwh_per_k * hours[t] / 24 * (c - home.setpoint_c) for t, c in enumerate(indoor_c)
        ],
    }


def warmth_range_kh(thermal: Thermal, state: Indoors, day: range) -> tuple[float, float]:
    """The least and the most that a day's temperatures times their hours should add up to."""
    hours, (low_c, heat_c, cool_c, high_c, _) = np.array(thermal.horizon.hours), thermal.bands
    guarded_c = thermal.run(state.indoor_c, np.zeros(hours.size)).indoor_c
    due_c = thermal.thermostat(state.thermostat_c).indoor_c

    def total_kh(degrees_c: Floats) -> float:
        return float((degrees_c * hours)[day].sum())

    # A small unit may do better than a thermostat, and none can help what the weather adds.
    owed_kh = 0.0 if day.start else state.owed_kh
    least_kh = total_kh(np.minimum(due_c, high_c if thermal.home.heats else cool_c)) + owed_kh
    most_kh = total_kh(np.maximum(due_c, low_c if thermal.home.cools else heat_c)) + owed_kh
    if not thermal.home.cools:
        most_kh = max(most_kh, total_kh(guarded_c))
    if not thermal.home.heats:
        least_kh = min(least_kh, total_kh(guarded_c))
    return least_kh, most_kh


def eur_per_pct(home: Home, occupied: Floats, hours: Floats) -> Floats:
    return home.discomfort_eur_per_h * home.count / 100 * occupied * hours


def _add_promises(block: Block, thermal: Thermal, state: Indoors, guarded_c: Floats) -> None:
    """Each gives way by the electricity that it would have taken."""
    home, horizon, (low_c, high_c) = thermal.home, thermal.horizon, thermal.guards_c
    mw_per_kw = home.count / 1000 / float(thermal.cops[not home.heats].mean())
    per_kh, per_k = mw_per_kw / home.resistance_k_per_kw, mw_per_kw * home.capacity_kwh_per_k
    block.off, block.promise = pyo.VarList(bounds=(0, None)), pyo.ConstraintList()
    block.shortfall_mwh = [0.0] * len(horizon.hours)

    def promise(t: int, beyond: Block, mwh: float) -> None:
        off = block.off.add()
        block.promise.add(beyond <= off)
        block.shortfall_mwh[t] += mwh * off

    # Where the unit cannot hold the band, it comes as near as it can, and starts early.
    for t in np.flatnonzero((guarded_c < low_c - 1e-6) & home.heats).tolist():
        promise(t, float(low_c[t]) - block.indoor_c[t], per_k * horizon.hours[t])
    for t in np.flatnonzero((guarded_c > high_c + 1e-6) & home.cools).tolist():
        promise(t, block.indoor_c[t] - float(high_c[t]), per_k * horizon.hours[t])
    for day in horizon.days if home.keep_mean else ():
        least_kh, most_kh = warmth_range_kh(thermal, state, day)
        warmth_kh = sum(block.indoor_c[t] * horizon.hours[t] for t in day)
        promise(day[-1], least_kh - warmth_kh, _SOFT * per_kh)
        promise(day[-1], warmth_kh - most_kh, _SOFT * per_kh)
    # The horizon must not end by spending the heat that the homes hold.
    last = horizon.periods[-1]
    end_c = float(
        thermal.thermostat(state.thermostat_c).indoor_c[last].clip(low_c[last], high_c[last])
    )
    if home.heats:
        promise(last, end_c - block.indoor_c[last], _SOFT * per_k)
    if home.cools:
        promise(last, block.indoor_c[last] - end_c, _SOFT * per_k)


def _add_discomfort(
    block: Block, thermal: Thermal, low_c: list[float], high_c: list[float]
) -> None:
    home, periods = thermal.home, thermal.horizon.periods
    lines = home.occupants.lines(np.floor(min(low_c)), np.floor(max(high_c)) + 1)
    block.dissatisfied_pct = pyo.Var(periods, bounds=(LEAST_DISSATISFIED_PCT, None))
    block.discomfort = pyo.Constraint(
        periods,
        range(len(lines)),
        rule=lambda b, t, n: b.dissatisfied_pct[t] >= lines[n][0] * b.indoor_c[t] + lines[n][1],
    )
    prices = eur_per_pct(home, thermal.bands[-1], np.array(thermal.horizon.hours)).tolist()
    block.cost_eur = [
        prices[t] * (block.dissatisfied_pct[t] - LEAST_DISSATISFIED_PCT) for t in periods
    ]
