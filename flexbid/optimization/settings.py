"""What a solve is allowed, and how it went. This loads without a solver."""

from dataclasses import dataclass

from pydantic import Field

from flexbid.settings import Settings


class SolverSettings(Settings):
    time_limit_s: float = Field(60.0, gt=0)
    """The longest that one solve may take before a simpler method is used."""
    mip_gap: float = Field(0.005, ge=0, lt=1)
    """The relative gap at which a mixed-integer solve stops."""


@dataclass(frozen=True)
class SolveReport:
    status: str
    """`optimal` (within the gap), `repaired` (feasible, with the gap shown) or `time_limit`."""
    objective_eur: float
    gap: float
    seconds: float
    settings: SolverSettings

    @property
    def fallbacks(self) -> tuple[str, ...]:
        note = f"the solver stopped at its time limit with a gap of {self.gap:.1%}"
        return (note,) if self.status == "time_limit" else ()
