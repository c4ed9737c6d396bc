"""Members' bills and the aggregator's margin. Every sum of money is a whole number of cents.

Cents are held as floats, which is exact, so that NaN can carry a pending figure through.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Floats
from flexbid.members.rates import Rates


@dataclass(frozen=True)
class Usage:
    """What a site does in a day."""

    net_mw: Floats
    operating_eur: float
    """Fuel, starts and wear."""
    compensation_eur: float = 0.0
    """What going without the power that was turned down costs its owner."""
    grid_eur: float = 0.0
    """The network charges at its meter."""
    losses_mw: Floats | float = 0.0
    """What its flexible assets add to the network's losses, which only the market bills."""

    def cost_cents(self, rates: Rates) -> float:
        return (
            cents(rates.cost_eur(self.net_mw))
            + cents(self.operating_eur)
            + cents(self.compensation_eur)
            + cents(self.grid_eur)
        )


@dataclass(frozen=True)
class Bill:
    """Pending, with every figure NaN, unless told otherwise."""

    import_mwh: float = np.nan
    export_mwh: float = np.nan
    tariff_eur: float = np.nan
    operating_eur: float = np.nan
    rebate_eur: float = np.nan
    bill_eur: float = np.nan
    alone_eur: float = np.nan
    saving_eur: float = np.nan
    status: str = "pending"


@dataclass(frozen=True)
class Margin:
    bills_eur: float
    total_eur: float
    margin_eur: float
    operating_eur: float
    net_margin_eur: float
    status: str


def cents(eur: float) -> float:
    """Halves go away from zero, as in SQL."""
    return float(np.copysign(np.floor(abs(eur) * 100 + 0.5), eur)) + 0.0


def bill(
    delivered: Usage, alone: Usage, rates: Rates, market_eur_mwh: Floats, gain_share: float
) -> Bill:
    """The rebate makes good any loss against going alone, and adds a share of the market gain."""
    tariff_cents, alone_cents = cents(rates.cost_eur(delivered.net_mw)), alone.cost_cents(rates)
    credit_cents = cents(delivered.compensation_eur)
    # The owner bears what it goes without, and is credited with as much.
    loss_cents = max(delivered.cost_cents(rates) - credit_cents - alone_cents, 0)
    market = Rates(rates.hours, market_eur_mwh, market_eur_mwh)
    gain_cents = max(alone.cost_cents(market) - delivered.cost_cents(market), 0)
    rebate_cents = loss_cents + float(np.floor(gain_share * gain_cents))
    operating_cents = cents(delivered.operating_eur) - credit_cents
    bill_cents, net_mwh = (
        tariff_cents + operating_cents + cents(delivered.grid_eur) - rebate_cents,
        delivered.net_mw * rates.hours,
    )
    if np.isnan(bill_cents + alone_cents):
        return Bill()
    return Bill(
        import_mwh=float(net_mwh.clip(min=0).sum()),
        export_mwh=float((-net_mwh).clip(min=0).sum()),
        tariff_eur=tariff_cents / 100,
        operating_eur=operating_cents / 100,
        rebate_eur=rebate_cents / 100,
        bill_eur=bill_cents / 100,
        alone_eur=alone_cents / 100,
        saving_eur=(alone_cents - bill_cents) / 100,
        status="settled",
    )


def margin(
    bills_eur: Iterable[float], market_eur: float, operating_eur: float, grid_eur: float = 0.0
) -> Margin:
    """Positive when the bills bring in more than the market was paid.

    `operating_eur` leaves out what the bills have credited already.
    """
    bills_cents, market_cents = sum(map(cents, bills_eur)), cents(market_eur)
    margin_cents, operating_cents = bills_cents - market_cents, cents(operating_eur)
    return Margin(
        bills_eur=bills_cents / 100,
        total_eur=market_cents / 100,
        margin_eur=margin_cents / 100,
        operating_eur=operating_cents / 100,
        net_margin_eur=(margin_cents - operating_cents - cents(grid_eur)) / 100,
        status="pending" if np.isnan(margin_cents) else "settled",
    )
