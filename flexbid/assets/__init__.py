"""Flexbid's own kinds of asset. This is the only place that lists them."""

from typing import Annotated

from pydantic import Field

from flexbid.assets.battery import Battery
from flexbid.assets.building.building import Building
from flexbid.assets.ev.fleet import EvFleet
from flexbid.assets.fixed import FixedAsset
from flexbid.assets.generator import Generator
from flexbid.assets.heat_plant.plant import HeatPlant
from flexbid.assets.reduction import Curtailment, Interruptible
from flexbid.assets.shiftable import Shiftable

AnyAsset = Annotated[
    FixedAsset
    | Battery
    | Shiftable
    | Generator
    | Interruptible
    | Curtailment
    | EvFleet
    | Building
    | HeatPlant,
    Field(discriminator="kind"),
]
