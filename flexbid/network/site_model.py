"""One site's part of a program: its assets, its inverters and its connection limit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from flexbid.arrays import Floats
from flexbid.network.settings import Site
from flexbid.optimization.program import Linear, Program

# A regular polygon inside the unit circle with corners on the axes: its sides' normals and reach.
_SIDES = 12
_ANGLES = (np.arange(_SIDES) + 0.5) * 2 * np.pi / _SIDES
POLYGON = tuple(zip(np.cos(_ANGLES).tolist(), np.sin(_ANGLES).tolist(), strict=True))
POLYGON_REACH = float(np.cos(np.pi / _SIDES))


@dataclass(frozen=True)
class Inverter:
    asset: str
    rating_mva: float
    fixed_mw: Floats | None
    """The power of an asset that is not planned."""
    reactive: bool = True


@dataclass(frozen=True)
class SiteProblem:
    """Arrays are by period."""

    site: Site
    bus: int
    planned: tuple[str, ...]
    """The names of its flexible assets."""
    fixed_mw: Floats
    fixed_mvar: Floats
    inverters: tuple[Inverter, ...] = ()

    def off_feeder(self) -> "SiteProblem":
        """Reactive power is then of no use, but an inverter still limits real power."""
        return replace(self, inverters=tuple(replace(i, reactive=False) for i in self.inverters))


@dataclass(frozen=True)
class SitePower:
    """What a site adds to its fixed demand, by plan and then period."""

    mw: Linear
    mvar: Linear
    overload_mw: Linear


def add_site(
    program: Program, site: SiteProblem, powers_mw: Mapping[str, Linear], plans: int
) -> SitePower:
    size = plans * site.fixed_mw.size
    flexible_mw = Linear.total((powers_mw[name] for name in site.planned), size)
    limits, fixed_mw = site.site, np.tile(site.fixed_mw, plans)
    low_mw = -np.inf if limits.max_export_mw is None else -limits.max_export_mw
    high_mw = np.inf if limits.max_import_mw is None else limits.max_import_mw
    overload_mw = program.excess(flexible_mw, low_mw - fixed_mw, high_mw - fixed_mw).amount
    reactive = [
        _add_inverter(program, inverter, powers_mw, plans, size) for inverter in site.inverters
    ]
    return SitePower(flexible_mw, Linear.total(reactive, size), overload_mw)


def _add_inverter(
    program: Program, inverter: Inverter, powers_mw: Mapping[str, Linear], plans: int, size: int
) -> Linear:
    rating_mva = inverter.rating_mva
    if not inverter.reactive:
        if inverter.fixed_mw is None:
            program.require(powers_mw[inverter.asset], -rating_mva, rating_mva)
        return Linear.fixed(np.zeros(size))
    if inverter.fixed_mw is not None:
        spare_mvar = np.sqrt((rating_mva**2 - np.tile(inverter.fixed_mw, plans) ** 2).clip(min=0))
        return Linear.of(program.variables(size, -spare_mvar, spare_mvar))
    mvar = Linear.of(program.variables(size, -rating_mva, rating_mva))
    reach_mva = rating_mva * POLYGON_REACH
    for along, across in POLYGON[: _SIDES // 2]:  # Each row serves a side and its opposite.
        program.require(powers_mw[inverter.asset] * along + mvar * across, -reach_mva, reach_mva)
    return mvar
