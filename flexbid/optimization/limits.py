"""The cost of going beyond a connection's limit, or into its margin for forecast errors."""

import numpy as np

from flexbid.arrays import Floats
from flexbid.optimization.penalties import MARGIN_PENALTY_EUR_MWH, PENALTY_EUR_MWH
from flexbid.optimization.program import Linear, Program

# Of tomorrow's room. What is put off until the last kilowatt is missed at the first surprise.
_RESERVE = 0.1

Room = tuple[Floats, Floats]
"""The least and the most flexible power in MW, by period."""


def overload_eur_per_h(
    program: Program, flexible_mw: Linear, room: Room, safe_room: Room | None = None
) -> Linear:
    """`room` is what the expected demand leaves, and `safe_room` what its errors leave too."""
    plans, costs = flexible_mw.size // room[0].size, []
    for each, price in ((room, PENALTY_EUR_MWH), (safe_room, MARGIN_PENALTY_EUR_MWH)):
        if each is not None:
            low_mw, high_mw = (np.tile(limit_mw, plans) for limit_mw in each)
            idle_mw = 0.0 if each is room else None
            costs.append(program.excess(flexible_mw, low_mw, high_mw, idle_mw).amount * price)
    return Linear.total(costs, flexible_mw.size)


def narrowed(room: Room, errors_mw: Room, ahead: int) -> Room:
    """`room` less how far demand may fall and rise. Its last `ahead` steps lie in tomorrow."""
    reserve_mw = np.zeros(room[1].size)
    tomorrow = slice(reserve_mw.size - ahead, None)
    reserve_mw[tomorrow] = _RESERVE * np.nan_to_num(room[1][tomorrow], posinf=0).clip(min=0)
    return room[0] + errors_mw[0], room[1] - np.maximum(errors_mw[1], reserve_mw)
