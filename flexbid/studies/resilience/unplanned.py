"""What an island does without a plan: its first moment, its droop, and a start from black."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.assets.base import TOLERANCE, Context, FlexibleAsset
from flexbid.delivery.compliance import unmetered
from flexbid.errors import ConfigError
from flexbid.plan import Plan
from flexbid.settings import suggest
from flexbid.studies.resilience.course import Leg
from flexbid.studies.resilience.diffusion import Agents, central_mw, diffuse
from flexbid.studies.resilience.droop import share
from flexbid.studies.resilience.parts import Island, critical_shares, rating_mw, sources_of
from flexbid.studies.resilience.replanning import CRITICAL, OTHER, SPILLED
from flexbid.studies.resilience.restoration import Action, Load, Supply, restoration_sheet

Row = dict[str, Any]
_TIE_EUR_MWH = 1.0  # The rise over a linear source's range, so that equals share by their size.
_TIE_SHARE = 0.02  # The same, of what load is worth.


class _Offer(NamedTuple):
    least_mw: float
    most_mw: float
    eur_mwh: float
    eur_mw2h: float


def _tried(asset: FlexibleAsset[Any], seen: Context, output_mw: float) -> Plan:
    order = Plan(np.array([seen.day_grid.hours]), np.array([-output_mw]), np.full(1, np.nan))
    return unmetered(asset).deliver(order, seen)


def _range_mw(asset: FlexibleAsset[Any], seen: Context) -> tuple[float, float]:
    """Its output in the next period, short of stopping."""
    assert asset.power_range_mw is not None
    least_mw = -asset.power_range_mw[1] or 2 * TOLERANCE
    low, high = (-_tried(asset, seen, mw).power_mw[0] for mw in (least_mw, rating_mw(asset)))
    return float(min(low, high)), float(max(low, high))


def _offer(asset: FlexibleAsset[Any], seen: Context) -> _Offer:
    """Its cost is asked of the asset at three outputs, so that no kind is named here."""
    least_mw, most_mw = _range_mw(asset, seen)
    tie = _TIE_EUR_MWH / (2 * max(most_mw - least_mw, TOLERANCE))
    if most_mw - max(least_mw, 0) < 100 * TOLERANCE:
        return _Offer(least_mw, most_mw, 0.0, tie)
    outputs_mw = np.linspace(max(least_mw, 0), most_mw, 4)[1:]
    costs = [asset.operating_eur(_tried(asset, seen, mw), seen)[0] for mw in outputs_mw]
    square, slope, _ = np.polyfit(outputs_mw, np.array(costs) / seen.day_grid.hours, 2)
    is_curved = square > 1e-3 * tie
    return _Offer(least_mw, most_mw, round(float(slope), 6), float(square) if is_curved else tie)


@dataclass(frozen=True)
class FirstMoment:
    """An island in the period in which it is cut off. `leg` begins with that period."""

    leg: Leg
    island: Island

    def sharing(self) -> Iterator[Row]:
        """Each asset is an agent. They talk along their site, and sites along the feeder."""
        settings, fixed_mw = self.leg.posed.settings, self._fixed_mw
        shares, agents = critical_shares(self.leg.posed.world), []
        offers = {a.name: _offer(a, self._context(a)) for a in sources_of(self.island)}
        for connection in sorted(self.island, key=lambda each: each.bus):
            for name in (asset.name for asset in connection.assets):
                if name in offers:
                    agents.append((name, "source", 0.0, *offers[name]))
                elif (mw := fixed_mw.get(name, 0.0)) < 0:
                    agents.append((name, SPILLED, mw, mw, 0.0, -_TIE_EUR_MWH, _TIE_EUR_MWH / -mw))
                for kind, part_mw, eur_mwh in (
                    (
                        CRITICAL,
                        shares.get(name, 0) * fixed_mw.get(name, 0),
                        settings.critical_eur_mwh,
                    ),
                    (
                        OTHER,
                        (1 - shares.get(name, 0)) * fixed_mw.get(name, 0),
                        settings.non_critical_eur_mwh,
                    ),
                ):
                    if part_mw > 0:
                        curve = _TIE_SHARE * eur_mwh / part_mw
                        agents.append((name, kind, part_mw, 0.0, part_mw, eur_mwh, curve))
        if not agents:
            return
        known = Agents(*np.array([agent[2:] for agent in agents]).T)
        shared, exact_mw = diffuse(known, _chain(len(agents))), central_mw(known)
        for number, (name, kind, *_) in enumerate(agents):
            yield {
                "asset": name,
                "role": {CRITICAL: "shed critical", OTHER: "shed other", SPILLED: "spill"}.get(
                    kind, kind
                ),
                "shortage_mw": shared.shortage_mw[number],
                "diffusion_mw": shared.supply_mw[number] + 0.0,
                "central_mw": exact_mw[number] + 0.0,
                "iterations": shared.rounds,
                "converged": shared.converged,
            }

    def restoration(self) -> list[Action]:
        settings, shares = self.leg.posed.settings, critical_shares(self.leg.posed.world)
        sources = [
            Supply(a.name, _range_mw(a, self._context(a))[1]) for a in sources_of(self.island)
        ]
        named = [each for each in sources if each.name == settings.grid_forming]
        able = [each for each in named or sources if each.power_mw > TOLERANCE]
        forming = max(able, key=lambda each: each.power_mw, default=None)
        plants = [Supply(name, -mw) for name, mw in self._fixed_mw.items()]
        loads = [
            Load(name, part * mw, priority, settings.load_blocks)
            for name, mw in self._fixed_mw.items()
            for priority, part in enumerate((shares.get(name, 0), 1 - shares.get(name, 0)), 1)
        ]
        return restoration_sheet(forming, [s for s in (*sources, *plants) if s != forming], loads)

    @property
    def _fixed_mw(self) -> dict[str, float]:
        names = (asset.name for connection in self.island for asset in connection.assets)
        return {
            n: float(mw[0]) for n in names if (mw := self.leg.posed.fixed_mw.get(n)) is not None
        }

    def _context(self, asset: FlexibleAsset[Any]) -> Context:
        posed = self.leg.posed
        return posed.world.context(asset, posed.past.get(asset.name))


def _chain(size: int) -> Bools:
    return np.asarray(np.abs(np.subtract.outer(range(size), range(size))) == 1)


def check_names(settings_names: Mapping[str, str], island: Island) -> None:
    """`settings_names` gives the key that names each asset."""
    names = [asset.name for asset in sources_of(island)]
    for name, key in settings_names.items():
        if name not in names:
            hint = suggest(name, names) if names else "There is none."
            raise ConfigError(f"studies.outage.{key}: {name!r} is no battery or generator. {hint}")


def drooping(leg: Leg, island: Island) -> Iterator[Row]:
    """`leg` was planned on forecasts. Each period's error meets the plan's own state."""
    posed, sources = leg.posed, sources_of(island)
    world, periods, settings = posed.world, posed.steps.periods, posed.settings
    today = periods.part(0, len(posed.steps.horizon.today))
    read = replace(posed, values=lambda s: posed.steps.mean(world.known.values(s, periods)))
    error_mw = _error_mw(leg, read.fixed_mw, island)
    for t in np.flatnonzero(leg.hours).tolist():
        rows, names = [], []
        for asset in sources:
            plan = leg.planned.plans[asset.name]
            past = posed.past.get(asset.name, Plan.empty()).then(plan.cut(0, t))
            capacity_mwh = getattr(asset, "capacity_mwh", None)
            if capacity_mwh or plan.power_mw[t] < -TOLERANCE:  # Droop starts no engine.
                charge = plan.stored_mwh[t] / capacity_mwh if capacity_mwh else 0.5
                gain_mw = settings.droop_gains.get(asset.name, rating_mw(asset))
                limits_mw = _range_mw(asset, world.context(asset, past))
                offset = settings.charge_weight * (charge - 0.5)
                rows.append((-plan.power_mw[t], *limits_mw, gain_mw, offset))
                names.append(asset.name)
        planned_mw, least_mw, most_mw, gains_mw, offsets = np.array(rows).reshape(-1, 5).T
        drooped = share(float(error_mw[t]), planned_mw, (least_mw, most_mw), gains_mw, offsets)
        for number, name in enumerate(names):
            yield {
                "period_start": today.start + timedelta(minutes=t * today.minutes),
                "asset": name,
                "error_mw": error_mw[t],
                "planned_mw": planned_mw[number] + 0.0,
                "droop_mw": drooped.output_mw[number] + 0.0,
                "saturated": bool(drooped.is_saturated[number]),
                "uncovered_mw": drooped.uncovered_mw,
            }


def _error_mw(leg: Leg, read_mw: Mapping[str, Floats], island: Island) -> Floats:
    """Of the load that the plan serves, and of output up to any cap that it sets."""
    error_mw, lost_mw = np.zeros(leg.hours.size), leg.planned.lost_mw
    for name in {a.name for each in island for a in each.assets} & read_mw.keys():
        expected_mw, spilled_mw = leg.posed.fixed_mw[name], lost_mw[SPILLED, name]
        shed_mw = lost_mw[CRITICAL, name] + lost_mw[OTHER, name]
        served = 1 - np.divide(shed_mw, expected_mw, np.zeros(shed_mw.size), where=expected_mw > 0)
        capped_mw = (read_mw[name] - expected_mw - spilled_mw).clip(min=0)
        error_mw += np.where(
            spilled_mw > TOLERANCE, capped_mw, served * (read_mw[name] - expected_mw)
        )
    return error_mw
