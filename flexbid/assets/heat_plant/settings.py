"""A heat plant's demand and its units."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from flexbid.assets.fuel import Fuelled
from flexbid.assets.heat_plant.chp import Chp
from flexbid.inputs import Reads
from flexbid.settings import Settings


class Boiler(Settings):
    max_heat_mw: float = Field(gt=0)
    """The most heat that it gives."""
    efficiency: float = Field(0.9, gt=0, le=1.11)
    """MWh of heat for each MWh of fuel."""
    cost_eur_mwh: float = 0.0
    """The cost of each MWh of heat, beside the fuel."""


class HeatPump(Settings):
    max_power_mw: float = Field(gt=0)
    """The most electricity that it draws."""
    cop: float | None = Field(None, ge=1, le=10)
    """Its heat for each MWh: at 7 °C with `temperature`, else always. Without it, a boiler's 1."""
    supply_c: float = Field(70.0, ge=20, le=150)
    """The temperature of the water that `cop` is stated for."""


class Tank(Settings):
    capacity_mwh: float = Field(gt=0)
    """The most heat that it holds."""
    initial_mwh: float = Field(0.0, ge=0)
    """Its content at the start of the first day, which an unmanaged plant keeps."""
    max_heat_mw: float | None = Field(None, gt=0)
    """The limit on filling it and on drawing from it."""
    loss_per_day: float = Field(0.0, ge=0, lt=1)
    """The share of its content that is lost in a day."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.initial_mwh > self.capacity_mwh:
            raise ValueError(
                f"initial_mwh = {self.initial_mwh:g} is above capacity_mwh = "
                f"{self.capacity_mwh:g}. Lower the first or raise the second."
            )
        return self


class Works(Fuelled):
    heat_demand: Annotated[str | None, Reads()] = None
    """A series of the heat that is drawn."""
    heat_demand_forecast: Annotated[str | None, Reads()] = None
    """A series of its forecasts. Without one, a built-in forecast is used."""
    scale: float = Field(1.0, gt=0)
    """What those two series are multiplied by."""
    base_load_mw: float = Field(0.0, ge=0)
    """A steady demand for heat. It adds to any other."""
    load_mw_per_k: float = Field(0.0, ge=0)
    """The demand for each degree by which `temperature` is below `threshold_c`."""
    threshold_c: float = Field(15.0, ge=-40, le=45)
    """The outdoor temperature below which rooms are heated."""
    temperature: Annotated[str | None, Reads("degC", daily=True)] = None
    """The series of the observed outdoor temperature."""
    temperature_forecast: Annotated[str | None, Reads("degC", daily=True)] = None
    """A series of its forecasts. Without one, a built-in forecast is used."""
    chp: Chp | None = None
    """A unit that gives both power and heat."""
    boiler: Boiler | None = None
    """A boiler that burns the same fuel."""
    heat_pump: HeatPump | None = None
    """A heat pump, or an electric boiler."""
    tank: Tank | None = None
    """A store of heat."""
    dump_heat: bool = False
    """Whether the CHP unit may run for its power alone, and cool away the heat."""
    state_of_charge: Annotated[str | None, Reads("share", measures=True)] = None
    """A series of the tank's measured content as each period ends, as a share of its capacity."""
    stored_meter: Annotated[str | None, Reads("MWh stored", measures=True)] = None
    """The same as energy, from a source in `MWh stored` or `kWh stored`."""

    @model_validator(mode="after")
    def _check_works(self) -> Self:
        if not (self.heat_demand or self.base_load_mw or self.load_mw_per_k):
            raise ValueError("there is no demand. Set heat_demand, load_mw_per_k or base_load_mw.")
        if not (self.chp or self.boiler or self.heat_pump):
            raise ValueError("nothing makes heat. Add a chp, a boiler or a heat_pump.")
        for key, needed in (
            ("heat_demand_forecast", "heat_demand"),
            ("temperature_forecast", "temperature"),
            ("load_mw_per_k", "temperature"),
            ("state_of_charge", "tank"),
            ("stored_meter", "tank"),
            ("dump_heat", "chp"),
        ):
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f"{key} needs {needed}. Add that, or remove it.")
            if getattr(self, key) and getattr(self, key) == getattr(self, needed):
                raise ValueError(f"{key} is the observed series. Remove it.")
        if self.scale != 1 and not self.heat_demand:
            raise ValueError("scale applies to heat_demand alone. Remove it.")
        if self.temperature and not (self.load_mw_per_k or (self.heat_pump and self.heat_pump.cop)):
            raise ValueError("nothing depends on temperature. Set load_mw_per_k, or remove it.")
        if self.state_of_charge and self.stored_meter:
            raise ValueError("state_of_charge and stored_meter measure the same. Remove one.")
        burners = [unit for unit in (self.chp, self.boiler) if unit]
        is_priced = self.fuel_price or self.fuel_eur_mwh
        if not (is_priced or all(unit.cost_eur_mwh for unit in burners)):
            raise ValueError("its fuel has no price. Set fuel_price or fuel_eur_mwh.")
        if (is_priced or self.carbon_price) and not burners:
            raise ValueError("nothing burns fuel. Remove its prices, or add a chp or a boiler.")
        return self
