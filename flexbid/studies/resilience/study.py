"""Would we have got through it? One stored day, for each start time."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import time
from functools import cached_property
from math import ceil

import numpy as np

from flexbid.assets.reserve import HoldsReserve, Readiness
from flexbid.errors import ConfigError, SolveError
from flexbid.plan import Plan
from flexbid.studies.resilience.course import Days, Leg, MissingDataError
from flexbid.studies.resilience.parts import (
    Fault,
    assets_of,
    critical_shares,
    network_of,
    sources_of,
)
from flexbid.studies.resilience.replanning import CRITICAL, NEGLIGIBLE_MW, OTHER, SPILLED, Held
from flexbid.studies.resilience.unplanned import FirstMoment, Row, check_names, drooping


@dataclass
class OutageStudy:
    days: Days
    delivered: Mapping[str, Plan]
    rows: dict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))
    """Under `results`, `sites`, `sharing`, `droop`, `restoration` and `reserve`."""
    notes: list[str] = field(default_factory=list)

    def run(self) -> "OutageStudy":
        world, settings = self.days.world_after(0), self.days.settings
        network = network_of(world)
        named = dict.fromkeys(settings.droop_gains, "droop_gains")
        named |= {settings.grid_forming: "grid_forming"} if settings.grid_forming else {}
        check_names(named, network.connections)
        if not self._fault(0).islands(network):
            raise ConfigError(f"No asset lies beyond the line {settings.line!r}. Name another.")
        if not any(load.critical_share for load in world.portfolio.fixed):
            self.notes.append("No load has a critical_share, so all load counts as critical.")
        clock, minutes = world.day_grid.clock_minutes(world.zone), world.day_grid.minutes
        if abs(self._hours - settings.hours) > 1e-9:
            self.notes.append(
                f"Periods last {minutes} minutes, so the outage lasts {self._hours:g} hours."
            )
        for start in settings.starts:
            hour, minute = divmod(int(clock[_period(clock, start)]), 60)
            if (hour, minute) != (start.hour, start.minute):
                self.notes.append(
                    f"No period begins at {start:%H:%M}, so that outage begins at "
                    f"{hour:02}:{minute:02}."
                )
        for first in dict.fromkeys(_period(clock, start) for start in settings.starts):
            try:
                self._start(self._fault(first))
            except (MissingDataError, SolveError) as error:
                self.notes.append(f"An outage is left out, as {error}.")
        return self

    @cached_property
    def _hours(self) -> float:
        """In whole periods, as a plan cannot cut one in two."""
        period_h = self.days.world_after(0).day_grid.hours
        return ceil(self.days.settings.hours / period_h - 1e-9) * period_h

    def _fault(self, first: int) -> Fault:
        settings = self.days.settings
        return Fault(first, round(60 * self._hours), settings.line, settings.pv_share)

    def _start(self, fault: Fault) -> None:
        def until(plans: Mapping[str, Plan]) -> dict[str, Plan]:
            return {name: plan.cut(0, fault.first) for name, plan in plans.items()}

        days, past = self.days, until(self.delivered)
        cases = {"networked": (fault, past), "foreseen": (fault, {})}
        if len(replace(fault, alone=True).islands(network_of(days.world_after(0)))) > 1:
            cases["alone"] = replace(fault, alone=True), past
        cases |= {name: (fault, until(plans)) for name, plans in self._reserve_plans.items()}
        runs = {name: list(days.plan(*case)) for name, case in cases.items()}
        # Planning a day at a time can do worse, and whoever is warned may ignore the warning.
        if days.cost_eur(runs["foreseen"], {}) > days.cost_eur(runs["networked"], past) + 0.01:
            runs["foreseen"], cases["foreseen"] = runs["networked"], cases["networked"]
            self.notes.append("foreseen: a warning gave no better plan, so it shows `networked`.")
        expected = list(days.plan(fault, past, on_forecasts=True))
        found: dict[str, list[Row]] = defaultdict(list)
        for name, legs in runs.items():
            sites = self._sites(legs)
            totals = {
                key: sum(row[key] for row in sites) for key in sites[0] if key.endswith("_mwh")
            }
            totals["hours_survived"] = min(row["hours_survived"] for row in sites)
            totals["outage_eur"] = days.cost_eur(legs, cases[name][1])
            found["results"].append(totals | {"outage_case": name, "hours": self._hours})
            found["sites"] += [row | {"outage_case": name} for row in sites]
            self._note(name, legs)
        first = runs["networked"][0]
        (island,) = fault.islands(network_of(first.posed.world))
        found["sharing"] += FirstMoment(first, island).sharing()
        sheet = FirstMoment(first, island).restoration()
        if sheet and sheet[0].switching_step is None:
            self.notes.append("At some starts no source has the energy to form a grid from black.")
        found["restoration"] += [vars(each) | {"entry": n} for n, each in enumerate(sheet)]
        for leg in expected:
            for own in fault.islands(network_of(leg.posed.world)):
                found["droop"] += drooping(leg, own)
        for table, rows in found.items():
            self.rows[table] += [row | {"outage_start": days.start_of(fault)} for row in rows]

    def _sites(self, legs: list[Leg]) -> list[Row]:
        rows: dict[str, Row] = {}
        elapsed_h = 0.0
        for leg in legs:
            world, hours, lost_mw = leg.posed.world, leg.hours, leg.planned.lost_mw
            shares, zero = critical_shares(world), np.zeros(hours.size)
            for island in replace(leg.posed.fault, alone=True).islands(network_of(world)):
                names = [asset.name for asset in assets_of(island)]
                lost = {
                    k: sum((lost_mw.get((k, n), zero) for n in names), zero)
                    for k in (CRITICAL, OTHER, SPILLED)
                }
                loads = [
                    (shares[n], leg.posed.fixed_mw[n].clip(min=0)) for n in names if n in shares
                ]
                energies = {
                    "critical_demand_mwh": sum((share * mw for share, mw in loads), zero),
                    "critical_unserved_mwh": lost[CRITICAL],
                    "non_critical_unserved_mwh": lost[OTHER],
                    "spilled_mwh": lost[SPILLED],
                }
                site = island[0].site.name
                row = rows.setdefault(site, {"site": site, "hours_survived": self._hours})
                row |= {
                    k: row.get(k, 0.0) + round(float(mw @ hours), 9) for k, mw in energies.items()
                }
                if (fails := (lost[CRITICAL] > NEGLIGIBLE_MW) & (hours > 0)).any():
                    lasted_h = elapsed_h + float(hours[: fails.argmax()].sum())
                    row["hours_survived"] = min(row["hours_survived"], lasted_h)
            elapsed_h += float(hours.sum())
        return list(rows.values())

    def _note(self, case: str, legs: list[Leg]) -> None:
        self.notes += [f"{case}: {note}." for leg in legs for note in leg.planned.notes]
        if any(_runs_unformed(leg) for leg in legs):
            self.notes.append(
                f"{case}: PV or wind serves an island with no battery while its generators are "
                "off, which takes a grid-forming inverter."
            )
        if any((leg.planned.unbalanced_mw * leg.hours > NEGLIGIBLE_MW).any() for leg in legs):
            self.notes.append(
                f"{case}: an island is dark while it cannot balance by shedding or spilling."
            )

    @cached_property
    def _reserve_plans(self) -> dict[str, dict[str, Plan]]:
        """The undisturbed day with and without the reserve. Both have hindsight, to compare."""
        if (reserve := self._reserve()) is None:
            self.notes.append("No asset can hold a reserve, or there is no load to hold it for.")
            return {}
        cases = {"no reserve": None, "reserve": reserve}
        legs = {name: next(self.days.plan(Fault(0, 0), {}, held)) for name, held in cases.items()}
        without, held = (leg.planned for leg in legs.values())
        is_short = held.short_mw > NEGLIGIBLE_MW
        if is_short[is_short.argmin() :].any():  # It may take the first hours to fill.
            self.notes.append("The assets cannot hold all of the reserve at all times.")
        days = len(legs["reserve"].posed.steps.horizon.days)
        self.rows["reserve"].append(
            {
                "reserve_mw": reserve.mw,
                "reserve_load_share": reserve.load_share,
                "reserve_h": reserve.ready.lasts_h,
                "reserve_eur": float(held.cost_eur.sum() - without.cost_eur.sum()) / days,
            }
        )
        return {name: leg.planned.plans for name, leg in legs.items()}

    def _reserve(self) -> Held | None:
        """The study's, or the portfolio's, or else enough for the day's mean critical load."""
        world, settings = self.days.world_after(0), self.days.settings
        own, holders = world.portfolio.settings, world.portfolio.reserve_holders
        if own.reserve and settings.reserve_mw is None and settings.reserve_h is None:
            return Held(own.reserve_mw, own.reserve_load_share, own.reserve)
        lasts_h = settings.reserve_h or min(self._hours, 24)
        ready = Readiness(lasts_h, own.reserve_within_minutes / 60)
        most_mw = sum(a.most_reserve_mw(ready) for a in holders if isinstance(a, HoldsReserve))
        shares = critical_shares(world)
        critical_mw = sum(
            shares[a.name] * a.scale * float(np.mean(world.values(a.actual)))
            for a in world.portfolio.fixed
            if a.name in shares
        )
        mw = settings.reserve_mw or round(float(np.fmin(critical_mw, most_mw / 2)), 3)
        return Held(mw, 0.0, ready) if mw > 0 and most_mw else None


def _runs_unformed(leg: Leg) -> bool:
    posed, planned = leg.posed, leg.planned
    for island in posed.fault.islands(network_of(posed.world)):
        is_formed = np.zeros(leg.hours.size, bool)
        for source in sources_of(island):
            is_running = planned.plans[source.name].power_mw < -NEGLIGIBLE_MW
            is_formed |= is_running | hasattr(source, "capacity_mwh")
        for name in {asset.name for asset in assets_of(island)} & posed.fixed_mw.keys():
            given_mw = -posed.fixed_mw[name] - planned.lost_mw[SPILLED, name]
            if ((given_mw > NEGLIGIBLE_MW) & (leg.hours > 0) & ~is_formed).any():
                return True
    return False


def _period(clock_minutes: np.ndarray, start: time) -> int:
    """The first period that begins at or after this time, or else the day's last."""
    is_late = clock_minutes >= 60 * start.hour + start.minute
    return int(is_late.argmax()) if is_late.any() else len(clock_minutes) - 1
