"""The kinds of asset that a portfolio can hold. This is the only place that lists them."""

from typing import Annotated

from pydantic import Field

from flexbid.assets.battery import Battery
from flexbid.assets.fixed import FixedAsset
from flexbid.assets.shiftable import Shiftable

AnyAsset = Annotated[FixedAsset | Battery | Shiftable, Field(discriminator="kind")]
