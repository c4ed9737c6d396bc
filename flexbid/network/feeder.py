"""A radial feeder, and the linearised DistFlow equations of Baran and Wu."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.errors import ConfigError
from flexbid.network.settings import FeederSettings
from flexbid.network.tables import read_buses, read_lines, same_bus, whole
from flexbid.settings import suggest


@dataclass(frozen=True)
class Feeder:
    """Bus 0 is the root, and line `n` feeds bus `n` from `parents[n]`; line 0 has no impedance.

    Impedances are per unit on 1 MVA, so powers stay in MW and Mvar.
    """

    settings: FeederSettings
    buses: tuple[str, ...]
    parents: Ints
    r_pu: Floats
    x_pu: Floats
    rating_mva: Floats
    load_mw: Floats
    load_mvar: Floats

    @cached_property
    def feeds(self) -> Floats:
        """`feeds[line, bus]` is 1 where the line carries that bus's power."""
        feeds = np.eye(len(self.buses))
        for bus in range(1, len(self.buses)):
            feeds[:, bus] += feeds[:, self.parents[bus]]
        return feeds

    @cached_property
    def drops(self) -> tuple[Floats, Floats]:
        """How much the squared voltage at a bus falls for a MW, and a Mvar, drawn at another."""
        return 2 * self.feeds.T * self.r_pu @ self.feeds, 2 * self.feeds.T * self.x_pu @ self.feeds

    def squared_voltages(self, bus_mw: Floats, bus_mvar: Floats) -> Floats:
        """By bus and period."""
        return self.settings.root_voltage_pu**2 - self.drops[0] @ bus_mw - self.drops[1] @ bus_mvar

    def losses_mw(self, bus_mw: Floats, bus_mvar: Floats) -> Floats:
        losses_mw: Floats = self.r_pu @ ((self.feeds @ bus_mw) ** 2 + (self.feeds @ bus_mvar) ** 2)
        return losses_mw

    def others_load(self, clock_minutes: Ints) -> tuple[Floats, Floats]:
        """MW and Mvar that do not belong to the portfolio, by bus and period."""
        shape = self.settings.load_scale * np.array(self.settings.load_shape)[clock_minutes // 60]
        return np.outer(self.load_mw, shape), np.outer(self.load_mvar, shape)

    def number(self, bus: str, user: str) -> int:
        bus = same_bus(bus, self.buses)
        if bus not in self.buses:
            raise ConfigError(f"{user}: the feeder has no bus {bus!r}. {suggest(bus, self.buses)}")
        return self.buses.index(bus)


def read_feeder(settings: FeederSettings, folder: Path) -> Feeder:
    loads: dict[str, list[float]] = {}
    rows = read_buses(settings, folder)
    # Among buses 1.0, 1.1 and 1.2 the decimals are part of the name.
    is_counted = all(whole(bus).isdecimal() for _, (bus,), _ in rows)
    for place, (name,), numbers in rows:
        bus = whole(name) if is_counted else name
        if loads.setdefault(bus, numbers) is not numbers:
            raise ConfigError(f"{place}: bus {bus!r} is listed twice. Remove one.")
    root = same_bus(settings.root_bus or next(iter(loads), ""), loads)
    if root not in loads:
        raise ConfigError(f"feeder.root_bus: {settings.buses} has no bus {root!r}. Add it.")
    lines: dict[str, list[tuple[str, str, list[float]]]] = {bus: [] for bus in loads}
    for place, names, numbers in read_lines(settings, folder):
        ends = [same_bus(name, loads) for name in names]
        for bus, other in (ends, ends[::-1]):
            if bus not in lines:
                raise ConfigError(f"{place}: {settings.buses} has no bus {bus!r}. Add it.")
            lines[bus].append((other, place, numbers))
        if min(numbers) < 0 or not numbers[2] or not sum(numbers[:2]):
            raise ConfigError(f"{place}: a line needs an impedance and any rating above zero.")

    reached = {root: (0, "", [0.0, 0.0, np.inf])}
    order = [root]
    for number, bus in enumerate(order):
        for other, place, numbers in lines[bus]:
            if place == reached[bus][1]:
                continue
            if other in reached:
                raise ConfigError(
                    f"{place}: the line between {bus!r} and {other!r} closes a loop, so the feeder "
                    "is meshed. Remove the line of the loop that is normally open."
                )
            reached[other] = (number, place, numbers)
            order.append(other)
    if cut_off := [bus for bus in loads if bus not in reached]:
        raise ConfigError(
            f"{settings.lines}: the feeder is disconnected, as no line leads from {root!r} to "
            f"{', '.join(map(repr, cut_off))}. Add the lines or remove those buses."
        )
    r_ohm, x_ohm, rating_mva = np.array([reached[bus][2] for bus in order]).T
    load_mw, load_mvar = np.array([loads[bus] for bus in order], float).T
    parents, base_ohm = np.array([reached[bus][0] for bus in order]), settings.base_kv**2
    return Feeder(
        settings,
        tuple(order),
        parents,
        r_ohm / base_ohm,
        x_ohm / base_ohm,
        rating_mva,
        load_mw,
        load_mvar,
    )
