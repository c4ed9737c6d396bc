"""One meter's charges as part of a program."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Floats
from flexbid.network.charges.peaks import Peak
from flexbid.network.charges.rates import GridRates
from flexbid.optimization.program import Linear, Program


@dataclass(frozen=True)
class Charge:
    """Arrays are by step."""

    meter: str
    shares: Mapping[str, float]
    """Of each flexible asset's power, what the meter sees."""
    fixed_mw: Floats
    hours: Floats
    import_eur_mwh: Floats
    export_eur_mwh: Floats
    peaks: tuple[Peak, ...] = ()
    notes: tuple[str, ...] = ()
    """What had to be assumed."""

    @classmethod
    def as_billed(cls, meter: str, rates: GridRates) -> "Charge":
        """On the meter's whole power, and with all of a higher peak falling on these periods."""
        steps = np.ones(rates.hours.size, bool)
        peak = Peak(steps, np.array([rates.peak_mw]), np.array([rates.peak_eur_mw]))
        peaks = (peak,) if rates.peak_eur_mw else ()
        return cls(
            meter,
            {},
            0 * rates.hours,
            rates.hours,
            rates.import_eur_mwh,
            rates.export_eur_mwh,
            peaks,
        )

    def is_behind(self, assets: Collection[str]) -> bool:
        """Whether these are all the flexible assets that it depends on."""
        return self.shares.keys() <= set(assets)

    def flexible_mw(self, powers_mw: Mapping[str, Linear], plans: int) -> Linear:
        parts = (powers_mw[name] * share for name, share in self.shares.items())
        return Linear.total(parts, plans * self.hours.size)

    def add_cost(self, program: Program, flexible_mw: Linear) -> Linear:
        """In EUR, by plan and then step. A plan's peaks count in its first step."""
        plans = flexible_mw.size // self.hours.size
        power_mw = flexible_mw + Linear.fixed(np.tile(self.fixed_mw, plans))
        peaks_eur = (_peak_eur(program, power_mw, peak, plans) for peak in self.peaks)
        return Linear.total([self._energy_eur(program, power_mw, plans), *peaks_eur], power_mw.size)

    def _energy_eur(self, program: Program, power_mw: Linear, plans: int) -> Linear:
        imports, exports = (
            np.tile(each * self.hours, plans) for each in (self.import_eur_mwh, self.export_eur_mwh)
        )
        least_mw, most_mw = program.range_of(power_mw)
        turns = (least_mw < 0) & (most_mw > 0) & (imports + exports != 0)
        one_way_eur: Linear = power_mw * np.where(
            turns, 0.0, np.where(most_mw > 0, imports, -exports)
        )
        if not turns.any():
            return one_way_eur
        sides = program.variables((2, int(turns.sum())), 0, [most_mw[turns], -least_mw[turns]])
        drawn, fed = map(Linear.of, sides)
        program.require(power_mw.select(turns) - drawn + fed, 0, 0)
        # Where a credit exceeds the other charge, going both ways at once would pay.
        program.exclusive.append(sides.T[(imports + exports)[turns] < 0])
        both_eur: Linear = drawn * imports[turns] + fed * exports[turns]
        return one_way_eur + both_eur.sum_by(np.flatnonzero(turns), power_mw.size)


def _peak_eur(program: Program, power_mw: Linear, peak: Peak, plans: int) -> Linear:
    widths_mw = np.diff(peak.levels_mw, append=np.inf)
    tiers = Linear.of(program.variables((plans, widths_mw.size), 0, widths_mw))
    plan = np.repeat(np.arange(plans), widths_mw.size)
    rise = program.variables(plans, 0, np.inf)
    program.require(tiers.sum_by(plan, plans) - Linear.of(rise), 0, 0)
    above_mw = power_mw - Linear.of(np.repeat(rise, peak.steps.size))
    program.require(above_mw.select(np.tile(peak.steps, plans)), upper=peak.levels_mw[0])
    return (tiers * np.tile(peak.eur_mw, plans)).sum_by(plan * peak.steps.size, power_mw.size)
