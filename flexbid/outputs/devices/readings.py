"""What the samples at a period's two ends say about that period."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

from flexbid.assets.fixed import FixedAsset
from flexbid.outputs.devices.commands import portfolio_asset, power_range_mw
from flexbid.outputs.devices.settings import Device
from flexbid.portfolio import Portfolio
from flexbid.sources.units import POWER_UNIT, SHARE_UNIT, STORED_UNIT

# Beyond these shares of a rating, a wrong register is likelier than a true reading.
_MOST_POWER, _MOST_CHARGE = 1.5, 1.1
_DIRECTIONS = {"energy_in": 1, "energy_out": -1}


class Sample(NamedTuple):
    time: datetime
    value: float


Samples = Mapping[str, Sample]
"""By the key of their register."""


class Reading(NamedTuple):
    series: str
    value: float
    unit: str
    vintage: str


@dataclass
class Findings:
    readings: list[Reading] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def interpret(
    device: Device, portfolio: Portfolio, first: Samples, last: Samples, *, was_held: bool
) -> Findings:
    """`was_held` says whether the device had the period's set-point from its start."""
    found, asset = Findings(), portfolio_asset(portfolio, device.asset)
    if device.pulse and "pulse" not in last:
        return found
    if "pulse" in first and first["pulse"].value == last["pulse"].value:
        found.doubts.append("its pulse stands still, so its readings are stale. Check the device.")
        return found
    for key, series in device.series(asset).items():
        if key in ("meter", "actual"):
            value, vintage = _power_mw(device, first, last, was_held, found.doubts)
            # Either way, as an idle generator or plant draws a little.
            high = _MOST_POWER * max(map(abs, power_range_mw(portfolio, asset)))
            low, unit = -high, POWER_UNIT
        else:
            value, vintage = last["charge"].value if "charge" in last else None, "device"
            unit = SHARE_UNIT if key == "state_of_charge" else STORED_UNIT
            low, high = 0, _MOST_CHARGE * (1 if unit == SHARE_UNIT else dict(asset)["capacity_mwh"])
        if series is None or value is None:
            continue
        if not low <= value <= high:
            found.doubts.append(
                f"{value:g} {unit} is impossible for it. Check type, word_order, unit and scale."
            )
            continue
        factor = asset.site_mw_per_unit if isinstance(asset, FixedAsset) else 1
        found.readings.append(Reading(series, round(value / factor, 12) + 0.0, unit, vintage))
    return found


def _power_mw(
    device: Device, first: Samples, last: Samples, was_held: bool, doubts: list[str]
) -> tuple[float | None, str]:
    if device.power:
        counts = "power" in last and (was_held or device.power_is_mean)
        vintage = "device" if device.power_is_mean else "device sample"
        return last["power"].value if counts else None, vintage
    power_mw = 0.0
    for key in device.registers(tuple(_DIRECTIONS)):
        if key not in first or key not in last:
            return None, "device"
        gain_mwh = last[key].value - first[key].value
        if gain_mwh < 0:
            doubts.append(f"{key} ran backwards. If it was not reset, check type and word_order.")
            return None, "device"
        # Over the time that really passed, or a late start would read as a change in power.
        hours = (last[key].time - first[key].time) / timedelta(hours=1)
        power_mw += _DIRECTIONS[key] * gain_mwh / hours
    return power_mw, "device"
