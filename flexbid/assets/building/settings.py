"""One of a number of like homes: its shell, its heat pump and its comfort band."""

from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from flexbid.arrays import Floats
from flexbid.assets.building.comfort import Occupants
from flexbid.assets.window import Window, share_inside
from flexbid.inputs import Reads
from flexbid.plan import Horizon
from flexbid.settings import Settings

_MARGIN_K = 1.0
Indoor = Annotated[float, Field(ge=-40, le=45)]


class Comfort(Settings):
    window: Window
    """The local times at which it holds, such as `"23:00-06:00"`. A later entry comes first."""
    setpoint_c: Indoor | None = None
    """The set-point then."""
    cooling_setpoint_c: Indoor | None = None
    """The cooling set-point then, with `mode = "both"`."""
    min_c: Indoor | None = None
    """The least temperature then. Else as far from the set-point as at other times."""
    max_c: Indoor | None = None
    """The most. Else the same, but a set-back never narrows the band."""
    occupied: bool = True
    """Whether discomfort counts then."""


class Band(NamedTuple):
    min_c: float
    heat_to_c: float
    cool_to_c: float
    max_c: float
    occupied: float = 1.0


class Home(Settings):
    count: int = Field(1, ge=1)
    """How many like homes. Sizes are those of one home, and `meter` is that of all."""
    resistance_k_per_kw: float = Field(gt=0)
    """How much warmer than outdoors a steady kW of heat keeps it. `flexbid fit` finds it."""
    capacity_kwh_per_k: float = Field(gt=0)
    """The heat that warms it by one degree. `flexbid fit` finds it."""
    gains_kw: float = Field(0.0, ge=0)
    """The steady heat from people, appliances and the sun. `flexbid fit` finds it."""
    max_power_kw: float = Field(gt=0)
    """The most electricity that its heat pump or heater draws."""
    mode: Literal["heating", "cooling", "both"] = "heating"
    """`heating`, `cooling` or `both`."""
    cop: float | None = Field(None, ge=1, le=10)
    """The heat pump's heat for each kWh, at 7 °C outdoors. Without it, a plain heater."""
    supply_c: float = Field(35.0, ge=20, le=90)
    """The temperature of the water or air that `cop` is stated for."""
    cooling_cop: float | None = Field(None, gt=0, le=10)
    """The heat that it removes for each kWh, at 35 °C outdoors."""
    temperature: Annotated[str, Reads("degC", daily=True)] = Field(min_length=1)
    """The series of the observed outdoor temperature."""
    temperature_forecast: Annotated[str | None, Reads("degC", daily=True)] = None
    """A series of its forecasts. Without one, a built-in forecast is used."""
    indoor_temperature: Annotated[str | None, Reads("degC", measures=True)] = None
    """A series of the homes' mean temperature as each period ends. Live days go by it."""
    initial_c: Indoor | None = None
    """The temperature at the start of the first day. Else the set-point."""
    setpoint_c: Indoor = 21.0
    """What a thermostat would heat to, or with `mode = "cooling"` cool to."""
    cooling_setpoint_c: Indoor | None = None
    """With `mode = "both"`, what it would cool to. Else the same."""
    min_c: Indoor | None = None
    """The bottom of the comfort band. Else one degree below the set-point."""
    max_c: Indoor | None = None
    """Its top. Else one degree above the set-point, or above the cooling set-point."""
    comfort: tuple[Comfort, ...] = ()
    """Other set-points and bands, by time of day."""
    keep_mean: bool = True
    """Whether each day is planned to be as warm, on average, as under a thermostat."""
    discomfort_eur_per_h: float = Field(0.0, ge=0)
    """What plans count for an hour in which all of one home are dissatisfied. Nobody is paid."""
    activity_met: float = Field(1.2, ge=0.8, le=4)
    """For ISO 7730: 1.2 is sitting and light work."""
    clothing_clo: float = Field(1.0, ge=0, le=2)
    """For ISO 7730: 1 is winter clothing, and 0.5 summer clothing."""
    air_speed_m_s: float = Field(0.1, ge=0, le=1)
    """For ISO 7730."""
    humidity_pct: float = Field(50.0, ge=0, le=100)
    """For ISO 7730: the relative humidity."""

    @model_validator(mode="after")
    def _check_home(self) -> Self:
        if self.cools != (self.cooling_cop is not None):
            raise ValueError('cooling_cop goes with mode = "cooling" or "both". Set both or none.')
        if self.cop is not None and not self.heats:
            raise ValueError('cop is for heating. Remove it, or set mode = "both".')
        stated = {self.cooling_setpoint_c, *(entry.cooling_setpoint_c for entry in self.comfort)}
        if stated != {None} and self.mode != "both":
            raise ValueError('cooling_setpoint_c is for mode = "both". Use setpoint_c.')
        if (constant_h := self.resistance_k_per_kw * self.capacity_kwh_per_k) < 0.25:
            raise ValueError(
                f"resistance_k_per_kw times capacity_kwh_per_k is {constant_h:g} h, so the home "
                "would store no heat. Give both for one home, in those units."
            )
        if self.temperature == self.temperature_forecast:
            raise ValueError("temperature_forecast is the observed series. Remove it.")
        for entry in (None, *self.comfort):
            if (degrees := list(self._band(entry)[:4])) != sorted(degrees):
                where = "comfort: " if entry else ""
                raise ValueError(
                    f"{where}min_c, setpoint_c, any cooling_setpoint_c and max_c must not fall, "
                    f"but are {', '.join(f'{each:g}' for each in degrees)}."
                )
        return self

    @property
    def heats(self) -> bool:
        return self.mode != "cooling"

    @property
    def cools(self) -> bool:
        return self.mode != "heating"

    @property
    def occupants(self) -> Occupants:
        return Occupants(
            self.activity_met, self.clothing_clo, self.air_speed_m_s, self.humidity_pct
        )

    def bands(self, horizon: Horizon) -> Floats:
        """A row for each field of `Band`, and a column for each step."""
        bands = np.tile(self._band(None), (len(horizon.hours), 1))
        for entry in self.comfort:
            bands[share_inside(entry.window, horizon) >= 0.5] = self._band(entry)
        return bands.T

    def _band(self, entry: Comfort | None) -> Band:
        cool_c = _first(self.cooling_setpoint_c, self.setpoint_c)
        low_c = _first(self.min_c, self.setpoint_c - _MARGIN_K)
        usual = Band(low_c, self.setpoint_c, cool_c, _first(self.max_c, cool_c + _MARGIN_K))
        if entry is None:
            return usual
        heat_c = _first(entry.setpoint_c, usual.heat_to_c)
        cool_c = _first(entry.cooling_setpoint_c, max(cool_c, heat_c))
        cool_c = cool_c if self.mode == "both" else heat_c
        low_c, high_c = (
            usual.min_c + heat_c - usual.heat_to_c,
            usual.max_c + cool_c - usual.cool_to_c,
        )
        return Band(
            _first(entry.min_c, low_c if self.heats else min(low_c, usual.min_c)),
            heat_c,
            cool_c,
            _first(entry.max_c, high_c if self.cools else max(high_c, usual.max_c)),
            entry.occupied,
        )


def _first(stated: float | None, otherwise: float) -> float:
    return otherwise if stated is None else stated
