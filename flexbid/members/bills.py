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

    def cost_cents(self, rates: Rates) -> float:
        return cents(rates.cost_eur(self.net_mw)) + cents(self.operating_eur)


@dataclass(frozen=True)
class Quote:
    """Decided on plans, so no reading can change it."""

    rebate_cents: float = np.nan
    planned_cents: float = np.nan
    alone_cents: float = np.nan


@dataclass(frozen=True)
class Bill:
    import_mwh: float
    export_mwh: float
    tariff_eur: float
    operating_eur: float
    rebate_eur: float
    bill_eur: float
    alone_eur: float
    saving_eur: float
    planned_eur: float
    planned_alone_eur: float
    status: str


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


def quote(
    planned: Usage, alone: Usage, rates: Rates, market_eur_mwh: Floats, gain_share: float
) -> Quote:
    """The rebate makes good what the plan costs the site, and adds a share of what it gains."""
    planned_cents, alone_cents = planned.cost_cents(rates), alone.cost_cents(rates)
    market = Rates(rates.hours, market_eur_mwh, market_eur_mwh)
    gain_cents = max(alone.cost_cents(market) - planned.cost_cents(market), 0)
    rebate_cents = max(planned_cents - alone_cents, 0) + float(np.floor(gain_share * gain_cents))
    return Quote(rebate_cents, planned_cents - rebate_cents, alone_cents)


def bill(quoted: Quote, metered: Usage, alone: Usage, rates: Rates, *, settled: bool) -> Bill:
    """`alone` is the site's own plan, carried out on the same readings."""
    bill_cents = metered.cost_cents(rates) - quoted.rebate_cents
    settled = settled and not np.isnan(bill_cents)
    known = 1.0 if settled else np.nan
    net_mwh, alone_cents = known * metered.net_mw * rates.hours, alone.cost_cents(rates)
    return Bill(
        import_mwh=float(net_mwh.clip(min=0).sum()),
        export_mwh=float((-net_mwh).clip(min=0).sum()),
        tariff_eur=known * cents(rates.cost_eur(metered.net_mw)) / 100,
        operating_eur=known * cents(metered.operating_eur) / 100,
        rebate_eur=quoted.rebate_cents / 100,
        bill_eur=known * bill_cents / 100,
        alone_eur=known * alone_cents / 100,
        saving_eur=known * (alone_cents - bill_cents) / 100,
        planned_eur=quoted.planned_cents / 100,
        planned_alone_eur=quoted.alone_cents / 100,
        status="settled" if settled else "pending",
    )


def margin(bills: Iterable[Bill], market_eur: float, operating_eur: float) -> Margin:
    """Positive when the bills bring in more than the market was paid."""
    bills_cents, market_cents = sum(cents(each.bill_eur) for each in bills), cents(market_eur)
    margin_cents, operating_cents = bills_cents - market_cents, cents(operating_eur)
    return Margin(
        bills_eur=bills_cents / 100,
        total_eur=market_cents / 100,
        margin_eur=margin_cents / 100,
        operating_eur=operating_cents / 100,
        net_margin_eur=(margin_cents - operating_cents) / 100,
        status="pending" if np.isnan(margin_cents) else "settled",
    )
