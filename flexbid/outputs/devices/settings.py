"""A `[[devices]]` entry. It is no part of an asset's terms, so editing it changes no decision."""

from collections import Counter
from collections.abc import Sequence
from ipaddress import ip_address
from re import fullmatch
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from flexbid.assets.base import Asset, FlexibleAsset
from flexbid.assets.fixed import FixedAsset
from flexbid.assets.reduction import Curtailment
from flexbid.outputs.devices.registers import UNITS, Register
from flexbid.settings import Settings, suggest

WRITTEN = ("setpoint", "reactive_setpoint", "heartbeat")
READ = ("pulse", "power", "energy_in", "energy_out", "charge")

_UNITS_OF = {
    "setpoint": [*UNITS["MW"]],
    "reactive_setpoint": [*UNITS["Mvar"]],
    "power": [*UNITS["MW"]],
    "energy_in": [*UNITS["MWh"]],
    "energy_out": [*UNITS["MWh"]],
    "charge": [*UNITS["share"], *UNITS["MWh"]],
}


class Device(Settings):
    asset: str
    """The asset that it is."""
    host: str
    """Its name or address. There is no default."""
    port: int = Field(502, ge=1, le=65535)
    """Its TCP port."""
    unit_id: int = Field(1, ge=0, le=255)
    """Its Modbus unit identifier."""
    dry_run: bool = False
    """Read it, and record what would be written, but write nothing."""
    setpoint: Register | None = None
    """Gets the period's power. For a curtailment, the most that the plant may produce."""
    reactive_setpoint: Register | None = None
    """Gets the period's reactive power, positive when drawn."""
    heartbeat: Register | None = None
    """Gets a number from 1 to 32767 that changes each minute, once the set-points are written."""
    heartbeat_value: int | None = Field(None, ge=0)
    """A fixed number for `heartbeat`, where the device counts down from it."""
    energy_in: Register | None = None
    """A counter of the energy drawn."""
    energy_out: Register | None = None
    """A counter of the energy fed in."""
    power: Register | None = None
    """Its power, in place of counters. One sample stands for the period that it ends."""
    power_is_mean: bool = False
    """Whether `power` holds the mean of the last settlement period, and not the present value."""
    charge: Register | None = None
    """A battery's charge."""
    pulse: Register | None = None
    """A value that always moves, such as its clock. While it stands, readings count as stale."""
    max_delay_seconds: float = Field(120, gt=0, le=900)
    """How long after a period's end a reading still stands for that end."""
    timeout_seconds: float = Field(3, gt=0, le=30)
    """The longest wait for the connection, and for each answer."""
    retries: int = Field(1, ge=0, le=5)
    """How often a device that does not answer is called again in the same run."""
    write_function: Literal[6, 16] = 16
    """The Modbus function for writing a single register. Wider values always use 16."""

    def registers(self, keys: Sequence[str]) -> dict[str, Register]:
        return {key: getattr(self, key) for key in keys if getattr(self, key)}

    def series(self, asset: Asset) -> dict[str, str | None]:
        """The asset's series that it fills, by the key that names them."""
        keys = []
        if self.power or self.energy_in or self.energy_out:
            keys.append("actual" if isinstance(asset, FixedAsset) else "meter")
        if self.charge:
            keys.append("state_of_charge" if self.charge.unit in UNITS["share"] else "stored_meter")
        return {key: asset.series().get(key) for key in keys}

    @field_validator("host")
    @classmethod
    def _check_host(cls, host: str) -> str:
        try:
            is_host = not ip_address(host).is_unspecified
        except ValueError:
            is_host = bool(fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]*", host))
        if not is_host:
            raise ValueError("give the device's name or address alone, and its port in port.")
        return host

    @model_validator(mode="after")
    def _check_registers(self) -> Self:
        for key, register in self.registers((*WRITTEN, *READ)).items():
            units = _UNITS_OF.get(key)
            if units and register.unit not in units:
                raise ValueError(f"{key}: set unit to one of {', '.join(units)}.")
            if not units and (register.unit, register.step) != (None, 1):
                raise ValueError(f"{key} is a plain number. Remove its unit, scale and sign.")
            if key in WRITTEN and register.table == "input":
                raise ValueError(f"{key}: an input register cannot be written. Remove table.")
        return self

    @model_validator(mode="after")
    def _check_roles(self) -> Self:
        has_counter = self.energy_in or self.energy_out
        if not (self.setpoint or self.reactive_setpoint):
            if self.heartbeat:
                raise ValueError("a heartbeat vouches for a set-point. Add setpoint, or remove it.")
            if not (has_counter or self.power or self.charge):
                raise ValueError("it has nothing to write or read. Add a register.")
        if self.heartbeat_value is not None and not self.heartbeat:
            raise ValueError("heartbeat_value needs a register. Add heartbeat.")
        if self.power and has_counter:
            raise ValueError("power and the energy counters measure the same. Remove power.")
        if self.power and not (self.setpoint or self.power_is_mean):
            raise ValueError(
                "with no setpoint to hold it steady, one sample of power says nothing of a period. "
                "Use energy_in and energy_out, or a register of the mean with power_is_mean."
            )
        return self


def check_devices(devices: Sequence[Device], assets: Sequence[Asset]) -> None:
    by_name = {asset.name: asset for asset in assets}
    uses: Counter[str] = Counter()
    for device in devices:
        if device.asset not in by_name:
            raise ValueError(
                f"devices: there is no asset {device.asset!r}. {suggest(device.asset, by_name)}"
            )
        asset = by_name[device.asset]
        if problem := _misfit(device, asset, by_name):
            raise ValueError(f"the device of {asset.name!r}: {problem}")
        uses[f"the asset {asset.name!r}"] += 1
        uses.update(f"the series {name!r}" for name in device.series(asset).values())
        uses.update(
            f"address {address} of unit {device.unit_id} at {device.host}:{device.port}"
            for register in device.registers(WRITTEN).values()
            for address in register.addresses
        )
    for what, count in uses.items():
        if count > 1:
            raise ValueError(f"devices: {what} is used {count} times. Give each its own.")


def _misfit(device: Device, asset: Asset, assets: dict[str, Asset]) -> str | None:
    if device.setpoint and not isinstance(asset, FlexibleAsset):
        return "that asset takes no set-point. To cap a plant, name its curtailment."
    if device.reactive_setpoint and not asset.inverter_mva:
        return "reactive_setpoint needs inverter_mva on the asset."
    if device.setpoint and isinstance(asset, Curtailment):
        plant = assets.get(asset.plant)
        if isinstance(plant, FixedAsset) and not plant.capacity_mw:
            return f"set capacity_mw on {plant.name!r}, which is written to lift the cap."
    for key, series in device.series(asset).items():
        if key not in type(asset).model_fields:
            return "that asset has no charge. Remove charge."
        if series is None:
            return f"its readings need a series to go into. Set {key} on the asset."
    return None
