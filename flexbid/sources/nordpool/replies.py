"""What the replies share: JSON with camel-case keys, and periods of delivery."""

import json
from datetime import timedelta
from typing import Self, TypeVar

from pydantic import AwareDatetime, BaseModel, ConfigDict, ValidationError, model_validator
from pydantic.alias_generators import to_camel

from flexbid.errors import SourceError
from flexbid.sources.publishers.zones import zone_of
from flexbid.sources.text import decode

# Germany is traded by control area. These codes are unverified.
_GERMAN_AREAS = ("50H", "50HZ", "AMP", "TBW", "TTG", "GER")


class Reply(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, allow_inf_nan=False, frozen=True)


class Delivery(Reply):
    delivery_start: AwareDatetime
    delivery_end: AwareDatetime

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        length = self.delivery_end - self.delivery_start
        if not timedelta(0) < length <= timedelta(hours=25) or self.start_s % 60 or self.end_s % 60:
            raise ValueError("deliveryStart to deliveryEnd is not a span of minutes within a day")
        return self

    @property
    def start_s(self) -> int:
        return int(self.delivery_start.timestamp())

    @property
    def end_s(self) -> int:
        return int(self.delivery_end.timestamp())


R = TypeVar("R", bound=Reply)


def parse(model: type[R], content: bytes, file: str, what: str) -> list[R]:
    """The entries of a list, or the only one."""
    try:
        data = json.loads(decode(content, file))
        return [model.model_validate(each) for each in (data if isinstance(data, list) else [data])]
    except ValidationError as error:
        problem = error.errors()[0]
        place = " ".join(str(key + 1) if isinstance(key, int) else key for key in problem["loc"])
        cause = f"{place or 'an entry'}: {problem['msg'].removeprefix('Value error, ')}"
    except (ValueError, RecursionError) as error:
        cause = str(error)
    raise SourceError(f"{file}: not Nord Pool's {what} reply ({cause}). Save it again, unchanged.")


def bidding_zone(area: str) -> str:
    return "DE-LU" if area.strip().upper() in _GERMAN_AREAS else zone_of(area.strip())
