"""A generator whose fuel also gives heat."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from flexbid.arrays import Floats
from flexbid.assets.base import Context, FlexibleAsset
from flexbid.assets.fuel import Fuelled
from flexbid.assets.generator import Generator
from flexbid.plan import Plan

CHP = "chp_mw"
"""The level that holds its electric output."""
PLANTS_KEYS = frozenset({*FlexibleAsset.model_fields, *Fuelled.model_fields, "kind"})
"""The keys of a generator that the plant has in its place."""


class Chp(Generator):
    """Its powers and costs are those of its electricity."""

    name: str = "chp"
    kind: Literal["generator"] = "generator"
    fuel_efficiency: float = Field(gt=0, le=1)
    """MWh of electricity for each MWh of fuel."""
    heat_efficiency: float = Field(gt=0, le=1)
    """MWh of heat for each MWh of fuel."""

    @model_validator(mode="after")
    def _check_chp(self) -> Self:
        for key, field in type(self).model_fields.items():
            if key in PLANTS_KEYS and getattr(self, key) != field.default:
                raise ValueError(f"{key} belongs to the whole plant. Move it out of chp.")
        # Condensing the flue gas can give a tenth more than the lower heating value.
        if (total := self.fuel_efficiency + self.heat_efficiency) > 1.11:
            raise ValueError(
                f"fuel_efficiency and heat_efficiency add up to {total:g}, more than the fuel "
                "holds. The first is that of the electricity alone."
            )
        return self

    @property
    def heat_per_mw(self) -> float:
        return self.heat_efficiency / self.fuel_efficiency


def own_plan(plan: Plan, output_mw: Floats | None = None) -> Plan:
    """The unit's part of the plant's plan, as a generator's."""
    if output_mw is None:
        output_mw = np.where(np.isnan(plan.level(CHP)), -plan.power_mw, plan.level(CHP))
    return Plan(plan.hours, 0.0 - output_mw.clip(min=0), np.full(plan.size, np.nan))


def own_context(context: Context) -> Context:
    return replace(context, past=own_plan(context.past), before=own_plan(context.before))
