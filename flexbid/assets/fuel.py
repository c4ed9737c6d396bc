"""What a MWh of fuel costs, with its carbon."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from flexbid.arrays import Floats
from flexbid.assets.base import Context
from flexbid.inputs import Input, Reads
from flexbid.settings import Settings

_DEAR_EUR = 1000.0  # With no price at all, it burns only what it must.


class Fuelled(Settings):
    fuel_price: Annotated[str | None, Reads("EUR/MWh", daily=True)] = None
    """A series of the price of a MWh of fuel. Plans take the last one that is known."""
    fuel_eur_mwh: float = 0.0
    """A fixed price of a MWh of fuel, or with `fuel_price` what is added to it."""
    carbon_price: Annotated[str | None, Reads("EUR/t", daily=True)] = None
    """A series of the price of a tonne of CO2."""
    carbon_eur_t: float = Field(0.0, ge=0)
    """A fixed price of a tonne, or with `carbon_price` what is added to it."""
    emissions_t_mwh: float = Field(0.0, ge=0, le=2)
    """The tonnes of CO2 in a MWh of fuel: about 0.2 for natural gas."""
    price_holds_days: int = Field(0, ge=0, le=14)
    """How long those prices stand where their series have none, as over weekends."""

    @model_validator(mode="after")
    def _check_carbon(self) -> Self:
        if (self.carbon_price or self.carbon_eur_t) and not self.emissions_t_mwh:
            raise ValueError("a carbon price needs emissions_t_mwh, such as 0.2 for natural gas.")
        return self

    @property
    def fuel_inputs(self) -> tuple[Input, ...]:
        return tuple(map(self._price, filter(None, (self.fuel_price, self.carbon_price))))

    def fuel_prices_eur_mwh(self, context: Context) -> Floats:
        """In each step of the context's horizon."""
        fuel_eur_mwh, carbon_eur_t = (
            fixed + (context.inputs[self._price(series)] if series else np.zeros(context.size))
            for series, fixed in (
                (self.fuel_price, self.fuel_eur_mwh),
                (self.carbon_price, self.carbon_eur_t),
            )
        )
        return fuel_eur_mwh + self.emissions_t_mwh * carbon_eur_t

    def _price(self, series: str) -> Input:
        return Input(series, _DEAR_EUR, is_price=True, holds_days=self.price_holds_days)
