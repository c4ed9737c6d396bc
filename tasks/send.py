"""Send each output what it is owed, and record every attempt."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import cache, partial
from typing import Any, NamedTuple

from flexbid import clock
from flexbid.config.model import Config
from flexbid.errors import cause_of
from flexbid.outputs.courier import Attempt, Courier, Outcome, Parcel
from flexbid.outputs.message import Heading, encode
from flexbid.outputs.settings import OutputSettings
from flexbid.outputs.threads import side_by_side
from tasks.tokens import read_token
from warehouse.outbox import Outbox, Owed

_GRACE_S = 2.0  # For a request that times out just as the budget ends.


class OutputFailure(NamedTuple):
    output: str | None
    """None if it concerns them all."""
    why: str


def send(config: Config) -> list[OutputFailure]:
    now = clock.now()
    outbox = Outbox(config, now)
    owed = {output.name: list(outbox.owed(output)) for output in config.outputs}
    made: dict[str, list[Attempt]] = {name: [] for name in owed}
    couriers = {}
    for output in config.outputs:
        if parcels := _parcels(outbox, output, owed[output.name], made[output.name], now):
            token, home = cache(partial(_token, output)), config.path.parent
            couriers[output.name] = Courier(output, parcels, home, config.http.online, token)
    stuck = side_by_side(
        {
            _job(config, name): (courier.run, courier.output.budget_seconds + _GRACE_S)
            for name, courier in couriers.items()
        }
    )
    for name, courier in couriers.items():
        made[name] += courier.attempts(is_stuck=_job(config, name) in stuck)
    failures = [OutputFailure(name, why) for name in made for why in _news(made[name], owed[name])]
    added = {"delivery_day": outbox.today, "outcome": "added", "attempted_at": now}
    rows = [
        added | {"output": output.name, "content": content}
        for output in config.outputs
        for content in outbox.new_to(output)
    ]
    try:
        outbox.record(rows + [_row(name, attempt) for name in made for attempt in made[name]])
    except Exception as error:
        why = f"What was sent is not on record, and will be sent again. {cause_of(error)}"
        failures.append(OutputFailure(None, why))
    return failures


def describe(content: str, day: object, auction: str | None) -> str:
    return f"the {auction + ' ' if auction else ''}{content} for {day}"


def _parcels(
    outbox: Outbox, output: OutputSettings, owed: Sequence[Owed], made: list[Attempt], now: datetime
) -> list[Parcel]:
    """Those to send now. What cannot be sent goes into `made`."""
    parcels = []
    for run, heading, failures, lapsed in owed:
        if lapsed:
            made.append(Attempt(heading, lapsed, now))
        elif not failures or (failures[-1]["retry_at"] or now) <= now:
            try:
                body = encode(heading, outbox.rows(run), output.format)
            except Exception as error:  # A damaged table of plans must not hold up the orders.
                is_last = len(failures) + 1 >= output.max_attempts
                outcome: Outcome = "abandoned" if is_last else "failed"
                made.append(Attempt(heading, outcome, now, cause_of(error)))
            else:
                parcels.append(Parcel(heading, body, len(failures)))
    return parcels


def _news(made: Sequence[Attempt], owed: Sequence[Owed]) -> Iterator[str]:
    """A message alerts when it first fails and when it is lost, not at every attempt."""
    has_failed = {each.heading for each in owed if each.failures}
    last: dict[Heading, Attempt] = {attempt.heading: attempt for attempt in made}
    texts = []
    for heading, attempt in last.items():
        what = describe(heading.content, heading.delivery_day, heading.auction)
        if attempt.outcome == "expired":
            texts.append(f"{what} expired unsent. See the view output_attempts.")
        elif attempt.outcome == "abandoned":
            texts.append(f"{what} were abandoned after max_attempts: {attempt.detail}")
        elif attempt.outcome == "failed" and heading not in has_failed:
            texts.append(f"{what} were not sent, and a later run tries again: {attempt.detail}")
    yield from dict.fromkeys(texts)


def _row(output: str, attempt: Attempt) -> dict[str, Any]:
    cells = attempt._asdict()
    heading = cells.pop("heading")
    return cells | {
        "output": output,
        "content": heading.content,
        "delivery_day": heading.delivery_day,
        "auction": heading.auction,
        "message_key": heading.key,
        "message_version": heading.version,
        "decision_id": heading.run_id,
        "valid_until": heading.valid_until,
    }


def _job(config: Config, name: str) -> str:
    return f"output {name} of {config.path}"


def _token(output: OutputSettings) -> str:
    variable = output.token_env or f"{output.name.upper().replace('-', '_')}_TOKEN"
    return read_token(variable, output.token_block)
