"""One site's part of a program: its assets, its inverters and its connection limit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from flexbid.arrays import Floats
from flexbid.network.settings import Site
from flexbid.optimization.limits import Room, overload_eur_per_h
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
    loss_factors: Mapping[str, float] = field(default_factory=dict)
    """The network losses in an asset's power, which the site does not see."""
    safe_room: Room | None = None

    @property
    def room(self) -> Room:
        low_mw, high_mw = self.site.limits_mw
        return low_mw - self.fixed_mw, high_mw - self.fixed_mw

    def off_feeder(self) -> "SiteProblem":
        """Reactive power is then of no use, but an inverter still limits real power."""
        return replace(self, inverters=tuple(replace(i, reactive=False) for i in self.inverters))


@dataclass(frozen=True)
class SitePower:
    """What a site adds to its fixed demand, by plan and then period."""

    mw: Linear
    mvar: Linear
    overload_eur_per_h: Linear


def spare_capacity_mvar(rating_mva: float, power_mw: Floats) -> Floats:
    spare_mvar: Floats = np.sqrt((rating_mva**2 - power_mw**2).clip(min=0))
    return spare_mvar


def add_site(
    program: Program, site: SiteProblem, powers_mw: Mapping[str, Linear], plans: int
) -> SitePower:
    size = plans * site.fixed_mw.size
    at_site_mw = (
        powers_mw[name] * (1 / (1 + site.loss_factors.get(name, 0))) for name in site.planned
    )
    flexible_mw = Linear.total(at_site_mw, size)
    overload = overload_eur_per_h(program, flexible_mw, site.room, site.safe_room)
    reactive = [
        _add_inverter(program, inverter, powers_mw, plans, size) for inverter in site.inverters
    ]
    return SitePower(flexible_mw, Linear.total(reactive, size), overload)


def _add_inverter(
    program: Program, inverter: Inverter, powers_mw: Mapping[str, Linear], plans: int, size: int
) -> Linear:
    rating_mva = inverter.rating_mva
    if not inverter.reactive:
        if inverter.fixed_mw is None:
            program.require(powers_mw[inverter.asset], -rating_mva, rating_mva)
        return Linear.fixed(np.zeros(size))
    if inverter.fixed_mw is not None:
        spare_mvar = spare_capacity_mvar(rating_mva, np.tile(inverter.fixed_mw, plans))
        return Linear.of(program.variables(size, -spare_mvar, spare_mvar))
    mvar = Linear.of(program.variables(size, -rating_mva, rating_mva))
    reach_mva = rating_mva * POLYGON_REACH
    for along, across in POLYGON[: _SIDES // 2]:  # Each row serves a side and its opposite.
        program.require(powers_mw[inverter.asset] * along + mvar * across, -reach_mva, reach_mva)
    return mvar
