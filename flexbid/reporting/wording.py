"""The same money in a buyer's words and in a seller's."""

from dataclasses import dataclass

from flexbid.reporting.data import Report


@dataclass(frozen=True)
class Wording:
    sign: int
    """What a payment is multiplied by before it is shown."""
    bill: str
    total: str
    total_is: str
    saving: str
    better: str
    worse: str
    flow: str
    opposite: str


_BUYER = Wording(
    sign=1,
    bill="Bill",
    total="Total cost",
    total_is="the market's bill plus operating costs",
    saving="Saving",
    better="cheaper",
    worse="dearer",
    flow="Cost",
    opposite="income",
)
_SELLER = Wording(
    sign=-1,
    bill="Revenue",
    total="Net revenue",
    total_is="the market's revenue less operating costs",
    saving="Gain",
    better="earns more",
    worse="earns less",
    flow="Revenue",
    opposite="a payment",
)


def wording(report: Report) -> Wording:
    return _SELLER if report.standing.is_seller else _BUYER
