"""The order of a black start. It is advice on power balance, and knows no inrush or stability."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

_ROUNDING_MW = 1e-9


class Supply(NamedTuple):
    name: str
    power_mw: float


class Load(NamedTuple):
    name: str
    power_mw: float
    priority: int
    """The lowest comes first."""
    blocks: int = 1


@dataclass(frozen=True)
class Action:
    switching_step: int | None
    asset: str
    action: str
    priority: int | None
    blocks: int
    power_mw: float
    headroom_mw: float | None
    """What the forming unit has to spare afterwards."""


def restoration_sheet(
    forming: Supply | None, others: Sequence[Supply], loads: Sequence[Load]
) -> list[Action]:
    """Loads until the forming unit is full, then the largest source to relieve it, and so on."""
    sources = sorted((each for each in others if each.power_mw > 0), key=lambda s: -s.power_mw)
    loads = sorted((each for each in loads if each.power_mw > 0), key=lambda each: each.priority)
    most_mw = forming.power_mw if forming else 0.0
    # Chosen beforehand, or small loads would take the room that a more important one waits for.
    due = list(
        _fitting(loads, [e.blocks for e in loads], most_mw + sum(s for _, s in sources), most_mw)
    )
    left_off, sheet = [each.blocks - count for each, count in zip(loads, due, strict=True)], []
    headroom_mw, step = 0.0, 0
    for source in [forming, *sources] if forming else ():
        if source is not forming and not any(due):
            break
        # A source beyond the load so far holds back, as the forming unit may absorb nothing.
        headroom_mw, step = headroom_mw + source.power_mw, step + 1
        verb = "form the grid" if source is forming else "connect source"
        sheet.append(
            Action(step, source.name, verb, None, 1, source.power_mw, min(headroom_mw, most_mw))
        )
        while any(counts := list(_fitting(loads, due, min(headroom_mw, most_mw), most_mw))):
            step, spare_mw = step + 1, min(headroom_mw, most_mw)
            for number, (load, count) in enumerate(zip(loads, counts, strict=True)):
                if count:
                    power_mw, due[number] = count * load.power_mw / load.blocks, due[number] - count
                    headroom_mw, spare_mw = headroom_mw - power_mw, max(spare_mw - power_mw, 0.0)
                    sheet.append(
                        Action(
                            step,
                            load.name,
                            "connect load",
                            load.priority,
                            count,
                            power_mw,
                            spare_mw,
                        )
                    )
    return sheet + [
        Action(
            None, load.name, "leave off", load.priority, n, n * load.power_mw / load.blocks, None
        )
        for load, n in zip(loads, left_off, strict=True)
        if n
    ]


def _fitting(
    loads: Sequence[Load], counts: Sequence[int], room_mw: float, largest_mw: float
) -> Iterator[int]:
    """How many blocks of each fit, in order."""
    for load, count in zip(loads, counts, strict=True):
        block_mw = load.power_mw / load.blocks
        fitting = min(count, int((room_mw + _ROUNDING_MW) / block_mw))
        fitting *= block_mw <= largest_mw + _ROUNDING_MW
        room_mw -= fitting * block_mw
        yield fitting
