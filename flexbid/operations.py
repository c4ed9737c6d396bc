"""The `[operations]` and `[dispatch]` tables: how the scheduled runs behave."""

from pydantic import Field

from flexbid.settings import Settings
from flexbid.strategy import DEFAULT_STRATEGY


class OperationsSettings(Settings):
    strategy: str = DEFAULT_STRATEGY
    """The strategy that really trades: the scheduled one, and the default of `run` and `bids`."""
    gate_margin_minutes: int = Field(10, ge=0)
    """How long before a gate to stop waiting for late data and bid."""
    poll_s: float = Field(60.0, gt=0)
    """How often to look for late data."""
    pending_days: int = Field(3, ge=0)
    """How long a delivered day may stay pending before `flexbid status` warns."""


class DispatchSettings(Settings):
    enabled: bool = False
    """Re-plan at the start of every period of delivery, live and in backfills."""
    fine_minutes: int = Field(60, ge=0)
    """How far ahead a plan goes period by period."""
    step_minutes: int = Field(60, ge=1, le=360)
    """The length of its steps from there to the end of the day."""
