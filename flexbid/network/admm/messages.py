"""What a site declares, and what it is asked. Its reply is an `Answer`.

Each array has a row for real and a row for reactive power, by period, and leaves out the fixed
demand that the site has forecast at its connection point.
"""

from dataclasses import dataclass

from flexbid.arrays import Floats


@dataclass(frozen=True)
class Envelope:
    """What a site declares on joining: the range of its power."""

    bus: int
    least_mva: Floats
    most_mva: Floats


@dataclass(frozen=True)
class Request:
    price_eur_mvah: Floats
    target_mva: Floats
    penalty_eur_mva2h: Floats
    """An hour costs half of this times the square of the distance from the target."""
