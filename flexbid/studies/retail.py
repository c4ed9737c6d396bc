"""A day's retail prices for members whose demand falls in a straight line as the price rises."""

from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Floats
from flexbid.errors import FlexbidError
from flexbid.studies.settings import RetailSettings


class NoPricesError(FlexbidError):
    """The floor, the cap and the promise cannot all hold."""


@dataclass(frozen=True)
class Response:
    """By period: demand in MWh is `free_mwh` less `slope` times the price."""

    free_mwh: Floats
    slope: Floats

    @classmethod
    def around(cls, normal_mwh: Floats, tariff_eur_mwh: Floats, elasticity: float) -> "Response":
        """The elasticity holds at the day's mean price, as a period's own may be near zero."""
        slope = abs(elasticity) * normal_mwh / np.average(tariff_eur_mwh, weights=normal_mwh)
        return cls(normal_mwh + slope * tariff_eur_mwh, slope)

    def demand_mwh(self, prices_eur_mwh: Floats) -> Floats:
        return (self.free_mwh - self.slope * prices_eur_mwh).clip(min=0)

    def price_for(self, demand_mwh: Floats | float) -> Floats:
        """Minus infinity where there is no demand at any price."""
        prices = np.full(self.slope.size, -np.inf)
        np.divide(self.free_mwh - demand_mwh, self.slope, prices, where=self.slope > 0)
        return prices

    def surplus_eur(self, prices_eur_mwh: Floats) -> Floats:
        doubled = self.demand_mwh(prices_eur_mwh) ** 2
        return np.divide(doubled, 2 * self.slope, np.zeros(doubled.size), where=self.slope > 0)


def best_prices(
    response: Response,
    cost_eur_mwh: Floats,
    limits_eur_mwh: tuple[float, float],
    supply_mwh: Floats | float = np.inf,
    promise: tuple[Floats, float] | None = None,
) -> Floats:
    """For the most margin. `promise` is a demand in MWh, and the most that it may be billed."""
    floor, cap = limits_eur_mwh
    least = np.maximum(floor, response.price_for(supply_mwh)).clip(max=cap)
    choke = response.price_for(0.0)
    most = np.clip(choke, least, cap)
    normal_mwh, bill_eur = promise or (0 * least, np.inf)
    pull = np.divide(normal_mwh, response.slope, 0 * least, where=response.slope > 0)

    def prices(weight: float) -> Floats:
        """Where the margin's slope is `weight` times that of the promised bill."""
        free: Floats = (choke + cost_eur_mwh - weight * pull) / 2
        return free.clip(least, most)

    def over_eur(weight: float) -> float:
        return float(prices(weight) @ normal_mwh - bill_eur)

    if over_eur(0.0) <= 0:
        return prices(0.0)
    if least @ normal_mwh > bill_eur + 1e-9:
        raise NoPricesError("floor_eur_mwh or the connection's limit would raise the bill")
    from scipy.optimize import brentq  # Every run imports this module, and few need that.

    top = float(np.max((choke + cost_eur_mwh - 2 * least)[pull > 0] / pull[pull > 0]))
    return prices(brentq(over_eur, 0.0, top, xtol=1e-14) if over_eur(top) < 0 else top)


def propose(
    normal_mwh: Floats,
    tariff_eur_mwh: Floats,
    cost_eur_mwh: Floats,
    supply_mwh: Floats | float,
    settings: RetailSettings,
) -> dict[str, Floats]:
    """By period, the columns of `retail_prices`."""
    bill_eur = float(tariff_eur_mwh @ normal_mwh)
    if not bill_eur > 0:
        raise NoPricesError("it has no bill at normal demand")
    assert settings.elasticity is not None
    response = Response.around(normal_mwh, tariff_eur_mwh, settings.elasticity)
    # A default cap below the tariff's own peak would propose a loss where it now earns.
    usual_cap = max(2 * bill_eur / normal_mwh.sum(), tariff_eur_mwh.max(), settings.floor_eur_mwh)
    cap = settings.cap_eur_mwh or usual_cap
    limits, promise = (settings.floor_eur_mwh, cap), (normal_mwh, bill_eur)
    prices = best_prices(response, cost_eur_mwh, limits, supply_mwh, promise)
    # Where nothing is drawn, no price earns anything, and the tariff stands.
    prices = np.where(normal_mwh > 0, prices, tariff_eur_mwh.clip(*limits))
    demand_mwh = response.demand_mwh(prices)
    return {
        "tariff_eur_mwh": tariff_eur_mwh,
        "proposed_eur_mwh": prices,
        "supply_eur_mwh": cost_eur_mwh,
        "normal_mwh": normal_mwh,
        "demand_mwh": demand_mwh,
        "normal_margin_eur": (tariff_eur_mwh - cost_eur_mwh) * normal_mwh,
        "proposed_margin_eur": (prices - cost_eur_mwh) * demand_mwh,
        "normal_surplus_eur": response.surplus_eur(tariff_eur_mwh),
        "proposed_surplus_eur": response.surplus_eur(prices),
    }
