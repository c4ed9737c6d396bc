"""Handing live decisions on. Only live flows call these, and none of them needs a server."""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from flexbid import clock
from flexbid.config.model import Config
from flexbid.errors import cause_of
from flexbid.outputs.devices.link import missing_extra
from flexbid.outputs.settings import OutputSettings
from tasks.devices import Served, command, read_back
from tasks.send import OutputFailure, describe, send
from warehouse.layout import Layout
from warehouse.outbox import Outbox

_UNDER_WAY = timedelta(minutes=2)


class Outstanding(NamedTuple):
    level: Literal[0, 1, 2]
    """As `flexbid status` exits: 0 while it is under way, 2 for orders, and 1 for the rest."""
    text: str


def hand_on(config: Config) -> list[OutputFailure]:
    """Send what is owed, and return what to alert on. It never raises."""
    try:
        return send(config) if config.outputs and _has_warehouse(config) else []
    except Exception as error:
        return [OutputFailure(None, f"Nothing could be handed on. {cause_of(error)}")]


def read_devices(config: Config) -> Served:
    """Store the power and charge of the period that has just ended. It never raises."""
    return _serve(config, read_back, "read")


def command_devices(config: Config) -> Served:
    """Write the set-points of the period that has begun, then the heartbeat. It never raises."""
    return _serve(config, command, "commanded")


def outstanding(config: Config) -> list[Outstanding]:
    """What is owed, and what was lost of the days that are not over. It changes nothing."""
    found = [Outstanding(2, missing)] if config.devices and (missing := missing_extra()) else []
    if config.outputs and _has_warehouse(config):
        now = clock.now()
        outbox = Outbox(config, now)
        found += [each for output in config.outputs for each in _of(output, outbox, now)]
    return list(dict.fromkeys(found))


def _of(output: OutputSettings, outbox: Outbox, now: datetime) -> Iterator[Outstanding]:
    def line(content: str, day: object, auction: str | None, state: str) -> Outstanding:
        text = f"output {output.name}: {describe(content, day, auction)} {state}"
        return Outstanding(2 if content == "orders" else 1, text)

    for _, heading, failures, lapsed in outbox.owed(output):
        about = heading.content, heading.delivery_day, heading.auction
        if lapsed == "expired" and heading.delivery_day >= outbox.today:
            yield line(*about, "expired unsent")
        elif not lapsed and failures:
            yield line(*about, f"are still owed: {failures[-1]['detail']}")
        elif not lapsed:
            owed = line(*about, "are owed. The next live run sends them")
            yield owed._replace(level=0) if now - heading.decided_at < _UNDER_WAY else owed
    for row in outbox.lost(output):
        state = f"were abandoned: {row['detail']}" if row["detail"] else "expired unsent"
        yield line(row["content"], row["delivery_day"], row["auction"], state)


def _serve(config: Config, step: Callable[[Config], Served], done: str) -> Served:
    try:
        return step(config) if config.devices and _has_warehouse(config) else Served()
    except Exception as error:
        return Served(causes=(f"The devices could not be {done}. {cause_of(error)}",))


def _has_warehouse(config: Config) -> bool:
    return Layout(config.warehouse).check_format()
