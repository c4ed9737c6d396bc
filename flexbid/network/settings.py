"""The `[[sites]]` and `[feeder]` tables."""

from math import inf
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from flexbid.settings import BusName, Settings
from flexbid.sources.text import known_encoding


class Site(Settings):
    name: str = Field(min_length=1)
    """Assets join it with `site = "NAME"`."""
    bus: BusName | None = None
    """Its bus, if there is a feeder."""
    max_import_mw: float | None = Field(None, ge=0)
    """The most that its own connection may draw."""
    max_export_mw: float | None = Field(None, ge=0)
    """The most that it may feed in."""
    transformer_mva: float | None = Field(None, gt=0)
    """Its transformer's rating, for the transformer term of its incentive signal."""
    transformer_loss: float = Field(0.01, ge=0, lt=1)
    """The share of the power that the windings lose at that rating."""
    tariff: str | None = Field(None, repr=False)  # Not in fingerprints: no trade depends on it.
    """The `[tariffs.NAME]` that it is billed on. With none, it is the aggregator's own."""
    network_tariff: str | None = Field(None, repr=False)  # Fingerprints take it from the meters.
    """The network tariff at its own meter, if not the portfolio's."""

    @property
    def limits_mw(self) -> tuple[float, float]:
        """The least and the most that it may draw."""
        export_mw, import_mw = (
            inf if mw is None else mw for mw in (self.max_export_mw, self.max_import_mw)
        )
        return -export_mw, import_mw


class FeederSettings(Settings):
    buses: str
    """A table with `bus`, and the `load_mw` and `load_mvar` of others on the feeder."""
    lines: str
    """A table with `from_bus`, `to_bus`, `r_ohm`, `x_ohm` and optionally `rating_mva`."""
    base_kv: float = Field(gt=0)
    """The nominal line-to-line voltage."""
    root_bus: BusName | None = None
    """The substation, if it is not the first bus."""
    root_voltage_pu: float = Field(1.0, gt=0)
    """The voltage that the substation holds."""
    load_scale: float = Field(1.0, ge=0)
    """Multiplies the others' loads."""
    load_shape: tuple[float, ...] = Field((1.0,) * 24, min_length=24, max_length=24)
    """A further factor for each hour of the day."""
    min_voltage_pu: float = Field(0.95, gt=0)
    """The hard lower limit."""
    max_voltage_pu: float = Field(1.05, gt=0)
    """The hard upper limit."""
    preferred_min_voltage_pu: float | None = None
    """Below this, a bus costs `voltage_eur_pu_h`."""
    preferred_max_voltage_pu: float | None = None
    """The same above."""
    voltage_eur_pu_h: float = Field(100.0, ge=0)
    """The weight on leaving the preferred band, for each bus."""
    loss_weight: float = Field(1.0, ge=0)
    """Line losses count as this times the price."""
    reactive_eur_mvarh: float = Field(0.0, ge=0)
    """The weight on reactive power exchanged with the grid, in either direction."""
    breach_probability: float = Field(0.001, gt=0, lt=0.5)
    """Plans from scenarios keep the limits against all but this share of forecast errors."""
    ac_check: bool = True
    """Check each plan and each delivery with an AC power flow. It needs the `feeder` extra."""
    # Not in fingerprints, which take the tables as they were read.
    buses_sheet: str | None = Field(None, repr=False)
    """The sheet or JSON path of the buses, if several have a `bus` column."""
    lines_sheet: str | None = Field(None, repr=False)
    """The same for the lines."""
    decimal: Literal[".", ","] | None = Field(None, repr=False)
    """The tables' decimal mark, if they also have a mark for thousands."""
    separator: str | None = Field(None, pattern=r'^[^"\r\n]$', repr=False)
    """The character between their fields, if it is not a comma, semicolon, tab or bar."""
    encoding: Annotated[str, AfterValidator(known_encoding)] | None = Field(None, repr=False)
    """Their encoding, such as `cp1250`, if it is not recognised."""

    @model_validator(mode="after")
    def _check_bands(self) -> Self:
        low, high = self.min_voltage_pu, self.max_voltage_pu
        edges = [
            low,
            self.preferred_min_voltage_pu or low,
            self.preferred_max_voltage_pu or high,
            high,
        ]
        if edges != sorted(edges) or not low < self.root_voltage_pu <= high:
            raise ValueError(
                f"the voltages {', '.join(f'{edge:g}' for edge in edges)} must rise from the hard "
                f"minimum to the hard maximum, around root_voltage_pu = {self.root_voltage_pu:g}."
            )
        return self
