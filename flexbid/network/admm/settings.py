"""The `[coordination]` and `[[islanding]]` tables."""

from typing import Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from flexbid.optimization.imbalance import PENALTY_EUR_MWH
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


class Islanding(Settings):
    start: AwareDatetime
    """When the grid is lost, with its offset, such as `2026-05-05T18:00:00+02:00`."""
    end: AwareDatetime
    """When it returns."""
    critical_eur_mwh: float = Field(5_000.0, gt=0, lt=PENALTY_EUR_MWH)
    """The cost of critical demand that is not served."""
    non_critical_eur_mwh: float = Field(1_000.0, gt=0)
    """The cost of other demand that is not served."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start.")
        if self.critical_eur_mwh <= self.non_critical_eur_mwh:
            raise ValueError("critical_eur_mwh must be above non_critical_eur_mwh.")
        return self
