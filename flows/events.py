"""The events that alerts are built on. Every failure of a live run gives one."""

import logging
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

from prefect.events import emit_event
from prefect.exceptions import MissingContextError
from prefect.logging import get_run_logger

from flexbid.config.file import read_toml
from flexbid.config.model import Config
from flexbid.errors import FlexbidError, SourceError
from flexbid.portfolio import PortfolioSettings
from flows.server import is_alone
from warehouse.duties import Duty

FAILED, REFUSED = "flexbid.run.failed", "flexbid.source.refused"
OUTPUT_FAILED, DEGRADED = "flexbid.output.failed", "flexbid.run.degraded"
OVERDUE, RETRIED = "flexbid.gate.overdue", "flexbid.run.retried"

_told: ContextVar[list[str] | None] = ContextVar("told", default=None)
listeners: list[Callable[["Event"], None]] = []
"""For a run with no server, whose events someone else has to pass on."""


class Event(NamedTuple):
    name: str
    portfolio: str
    payload: dict[str, Any]

    @property
    def resource(self) -> dict[str, str]:
        return {
            "prefect.resource.id": f"flexbid.portfolio.{self.portfolio}",
            "prefect.resource.name": self.portfolio,
        }


def emit(event: Event) -> None:
    try:
        get_run_logger().warning("%s: %s", event.name, event.payload)
    except MissingContextError:
        logging.getLogger("flexbid").warning("%s: %s", event.name, event.payload)
    if (told := _told.get()) is not None:
        told.append(event.name)
    if not is_alone():
        emit_event(event.name, event.resource, payload=event.payload)
    for listener in listeners:
        listener(event)


def about(config: Config, name: str, duty: Duty, why: str) -> Event:
    payload = {
        "step": duty.step,
        "delivery_day": str(duty.day),
        "auction": duty.auction,
        "strategy": config.operations.strategy,
        "mode": "live",
        "until": duty.until.isoformat(),
        "why": why,
    }
    return Event(name, config.portfolio.settings.name, payload)


def of_output(config: Config, output: str | None, why: str) -> Event:
    return Event(OUTPUT_FAILED, config.portfolio.settings.name, {"output": output, "why": why})


def failure(config_path: str, step: str, why: str, **where: object) -> Event:
    payload = {"step": step, "mode": "live", "why": why}
    payload |= {name: str(value) for name, value in where.items() if value}
    return Event(FAILED, _portfolio(config_path), payload)


def of_ended_run(parameters: Mapping[str, Any], step: str, why: str) -> Event:
    """For a run that was killed or cancelled, and so could say nothing."""
    where = {"auction": parameters.get("auction"), "delivery_day": parameters.get("day")}
    return failure(parameters.get("config_path", "flexbid.toml"), step, why, **where)


@contextmanager
def reporting_failure(config_path: str, step: str, **where: object) -> Iterator[None]:
    """For whatever fails with no record in the warehouse, such as a full disk or a bad setting."""
    told: list[str] = []
    token = _told.set(told)
    try:
        yield
    except Exception as error:
        if FAILED not in told and not (isinstance(error, SourceError) and REFUSED in told):
            why = str(error) if isinstance(error, FlexbidError | OSError) else repr(error)
            emit(failure(config_path, step, why, **where))
        raise
    finally:
        _told.reset(token)


def _portfolio(config_path: str) -> str:
    """Read loosely, as the configuration may be what has failed."""
    with suppress(FlexbidError, AttributeError):
        default = PortfolioSettings.model_fields["name"].default
        return str(read_toml(Path(config_path)).get("portfolio", {}).get("name", default))
    with suppress(OSError):
        text = Path(config_path).read_text(errors="replace")
        if found := re.search(r"""(?ms)^\[portfolio\][^\[]*?^name\s*=\s*["'](.*?)["']""", text):
            return found[1]
    return "unknown"
