"""The coordinator of local trading by ADMM. All that it learns of a site is its local power."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from flexbid.arrays import Floats
from flexbid.members.rates import Rates
from flexbid.studies.settings import LocalTradingSettings

Answer = Callable[[Floats, Floats], Floats]
"""A site's best local power, given a linear and a quadratic charge on it in each period."""

_RELAXATION = 1.5
_IMBALANCE = 3.0  # How far apart the residuals may be before the penalty follows them.
_STEP = 1.5
_ADAPTIVE_ROUNDS = 100  # Convergence is only certain once the penalty stops changing.


@dataclass(frozen=True)
class Agreement:
    local_mw: Floats
    """By site and period. It balances whether or not the rounds converged."""
    iterations: int = 0
    converged: bool = True
    primal_residual: float = 0.0
    """The mismatch between buyers and sellers, as a share of the sites' power."""
    dual_residual: float = 0.0
    """The last change in the sites' marginal prices, as a share of the grid's spread."""


def negotiate(
    sites: Sequence[Answer], wishes_mw: Floats, grid: Rates, settings: LocalTradingSettings
) -> Agreement:
    """`wishes_mw` is each site's local power at its utopia point."""
    spread = grid.spread_eur_mwh
    typical_eur_mwh, sizes_mw = float(spread.mean()), np.abs(wishes_mw).mean(axis=1, keepdims=True)
    if typical_eur_mwh <= 0 or sizes_mw.max() <= 0:
        return Agreement(np.zeros_like(wishes_mw))
    # A site takes its part of a mismatch by its size, or a factory would move as little as a home.
    sizes_mw = sizes_mw.clip(min=sizes_mw.mean() / 100)
    total_mw, agreed_mw = sizes_mw.sum(), balance(wishes_mw)
    # The long side of each period starts at the price at which the grid serves it just as well.
    scarce = wishes_mw.sum(axis=0) > 0
    price = spread * np.where(scarce, 1 - settings.buy_share, -settings.sell_share)
    penalty, rounds, converged = typical_eur_mwh / 4, 0, False
    while not converged and rounds < settings.max_iterations:
        rounds += 1
        weights = penalty / sizes_mw * grid.hours
        charges = price * grid.hours - weights * agreed_mw
        local_mw = np.array(
            [site(c, w) for site, c, w in zip(sites, charges, weights, strict=True)]
        )
        relaxed_mw = _RELAXATION * local_mw + (1 - _RELAXATION) * agreed_mw
        excess = relaxed_mw.sum(axis=0) / total_mw
        before_mw, agreed_mw = agreed_mw, relaxed_mw - sizes_mw * excess
        price = price + penalty * excess
        primal = float(np.sqrt(np.mean((local_mw.sum(axis=0) / total_mw) ** 2)))
        moved = np.mean((agreed_mw - before_mw) ** 2 / sizes_mw, axis=1).sum() / total_mw
        dual = float(penalty * np.sqrt(moved) / typical_eur_mwh)
        converged = max(primal, dual) <= settings.tolerance
        if rounds < _ADAPTIVE_ROUNDS and max(primal, dual) > _IMBALANCE * min(primal, dual):
            penalty *= _STEP if primal > dual else 1 / _STEP
    return Agreement(balance(local_mw), rounds, converged, primal, dual)


def balance(local_mw: Floats) -> Floats:
    """Cut the long side of each period in proportion, so nobody trades more than it offered."""
    sides_mw = np.array([local_mw.clip(min=0), (-local_mw).clip(min=0)])
    totals_mw = sides_mw.sum(axis=1, keepdims=True)
    bought_mw, sold_mw = sides_mw * (totals_mw.min(axis=0) / totals_mw.clip(min=1e-12))
    balanced_mw: Floats = bought_mw - sold_mw
    return balanced_mw
