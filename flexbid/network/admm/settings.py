"""The `[coordination]` table."""

from typing import Literal, Self

from pydantic import Field, model_validator

from flexbid.settings import Settings


class CoordinationSettings(Settings):
    method: Literal["central", "admm", "both"] = "central"
    """How sites are rescheduled: `central`, `admm`, or `both`, which follows ADMM's plan."""
    mismatch_mw: float = Field(1e-4, gt=0)
    """The primal tolerance: how far a site's power, real or reactive, may be from its target."""
    price_tolerance_eur_mwh: float = Field(0.25, gt=0)
    """The dual tolerance: how far a site's marginal cost may be from its price."""
    max_iterations: int = Field(500, ge=1)
    """For one solve. Up to 40 more then close the remaining mismatch."""
    site_timeout_s: float = Field(60.0, gt=0)
    """A site that takes longer over one answer is left to its own plan."""
    engine: Literal["in_turn", "threads", "processes", "dask"] = "in_turn"
    """Where sites solve: `in_turn`, `threads`, `processes` or `dask`. Only large sites gain."""
    workers: int | None = Field(None, ge=1)
    """The number of `processes`. By default, one for each core."""
    dask: str | None = None
    """The scheduler's address, for the `dask` engine."""

    @model_validator(mode="after")
    def _check_engine(self) -> Self:
        if (self.engine == "dask") != bool(self.dask):
            raise ValueError('engine = "dask" and the address in `dask` go together. Set both.')
        return self
