"""From a period's set-points to the words that a device is sent."""

from collections.abc import Mapping
from datetime import datetime
from math import inf, sqrt
from typing import Any, NamedTuple

from flexbid.assets.base import TOLERANCE, Asset, FlexibleAsset
from flexbid.assets.ev.fleet import EvFleet
from flexbid.assets.fixed import FixedAsset
from flexbid.assets.generator import Generator
from flexbid.assets.reduction import Curtailment, Reduction
from flexbid.errors import OutputError
from flexbid.outputs.devices.registers import Register
from flexbid.outputs.devices.settings import Device
from flexbid.portfolio import Portfolio

_BEATS = 32767  # Any register holds these, and none of them is zero.


class Command(NamedTuple):
    quantity: str
    register: Register
    words: list[int]
    note: str | None = None

    @property
    def value(self) -> float:
        return self.register.decode(self.words)


def commands(
    device: Device, portfolio: Portfolio, issued: Mapping[str, Any], now: datetime
) -> list[Command]:
    """For an asset's row of a set-points message. The heartbeat vouches for all before it."""
    asset, found = portfolio_asset(portfolio, device.asset), []
    # A plant's inverter gets reactive set-points, though it has no power to follow.
    power_mw = (issued.get("power_mw") or 0.0) / (1 + portfolio.loss_factor(asset))
    if device.setpoint:
        if issued.get("power_mw") is None:
            raise OutputError("dispatch has no set-point for it. Today's terms lack the asset.")
        wanted = power_mw
        low, high = power_range_mw(portfolio, asset, len(issued["vehicles"]))
        if isinstance(asset, Curtailment):
            low, high = 0.0, _capacity_mw(portfolio, asset.plant)
            wanted = high if issued["cap_mw"] is None else min(issued["cap_mw"], high)
        elif isinstance(asset, Generator) and wanted < -TOLERANCE:
            high = -asset.min_power_mw
        found.append(_clamped("setpoint", device.setpoint, wanted, low, high))
        power_mw = 0.0 if isinstance(asset, Curtailment) else found[0].value
    if device.reactive_setpoint:
        spare = sqrt(max((asset.inverter_mva or 0.0) ** 2 - power_mw**2, 0))
        wanted = issued.get("reactive_mvar") or 0.0  # An inverter that is told nothing gives none.
        found.append(_clamped("reactive_setpoint", device.reactive_setpoint, wanted, -spare, spare))
    if device.heartbeat:
        beat = device.heartbeat_value
        beat = int(now.timestamp()) // 60 % _BEATS + 1 if beat is None else beat
        found.append(Command("heartbeat", device.heartbeat, device.heartbeat.encode(beat)))
    return found


def portfolio_asset(portfolio: Portfolio, name: str) -> Asset:
    return next(asset for asset in portfolio.assets if asset.name == name)


def power_range_mw(
    portfolio: Portfolio, asset: Asset, vehicles: float = inf
) -> tuple[float, float]:
    """What it can consume at its site, by its ratings."""
    match asset:
        case FlexibleAsset(power_range_mw=(low_mw, high_mw)):
            return low_mw, high_mw
        case EvFleet():
            back_mw = vehicles * (asset.max_discharge_mw or asset.max_charge_mw)
            feeds_back = asset.charging == "bidirectional"
            return -back_mw if feeds_back else 0.0, vehicles * asset.max_charge_mw
        case Reduction():
            most_mw = asset.max_share * _capacity_mw(portfolio, asset.target)
            return (0.0, most_mw) if asset.sign > 0 else (-most_mw, 0.0)
        case FixedAsset():
            most_mw = asset.capacity_mw or inf
            return (0.0, most_mw) if asset.kind == "load" else (-most_mw, 0.0)
    raise OutputError("the link does not know this kind of asset's limits. Use an output for it.")


def _capacity_mw(portfolio: Portfolio, name: str) -> float:
    return next(asset.capacity_mw or inf for asset in portfolio.fixed if asset.name == name)


def _clamped(quantity: str, register: Register, wanted: float, low: float, high: float) -> Command:
    value = min(max(wanted, low), high) + 0.0
    note = f"{wanted:g} is beyond the asset's limits, and was clamped to {value:g}"
    words = register.encode(value, low, high)
    return Command(quantity, register, words, note if abs(value - wanted) > TOLERANCE else None)
