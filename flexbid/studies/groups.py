"""Tariff groups: one price for assets that are alike, and what it does to each of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.assets.base import Context, FlexibleAsset
from flexbid.assets.costs import ConvexCost
from flexbid.assets.fuel import Fuelled
from flexbid.plan import Plan
from flexbid.studies.settings import TariffGroupSettings

Resource = FlexibleAsset[Any]

_STARTS = 20
_SCHEDULED_MWH = 1e-6


@dataclass(frozen=True)
class Outcome:
    asset: str
    tariff_group: str | None
    own_eur_mwh: float | None
    group_eur_mwh: float | None
    scheduled_mwh: float
    rescheduled_mwh: float
    paid_before_eur: float
    paid_after_eur: float
    owner_gain_eur: float
    aggregator_gain_eur: float


@dataclass(frozen=True)
class _Seat:
    group: str
    own_eur_mwh: float
    tariff_eur_mwh: float


def cluster(points: Floats, groups: int, seed: int) -> Ints:
    """Each row's group, numbered by its centre's last column. Every column counts alike."""
    from scipy.cluster.vq import kmeans, vq

    points = points.round(6)  # Or rounding errors would be stretched into differences.
    scale = points.std(axis=0)
    scaled = points / np.where(scale > 1e-9, scale, 1)
    count = min(groups, len(np.unique(scaled, axis=0)))
    centres, _ = kmeans(scaled, count, iter=_STARTS, rng=np.random.default_rng(seed))
    labels: Ints = vq(scaled, centres[np.lexsort(centres.T)])[0].astype(np.int64)
    return labels


def regroup(
    assets: Sequence[Resource],
    schedule: Callable[[Sequence[Resource]], Mapping[str, Plan]],
    prices_eur_mwh: Floats,
    day: Callable[[Resource], Context],
    settings: TariffGroupSettings,
) -> list[Outcome]:
    """Schedule at the assets' own prices, group them, and schedule at the groups' tariffs."""

    def cost_eur(asset: Resource, plan: Plan) -> float:
        return float(asset.operating_eur(plan, day(asset)).sum())

    first = schedule(assets)
    kinds: dict[str, dict[str, tuple[float, float]]] = {}
    for asset in assets:
        plan = first[asset.name]
        if (energy_mwh := _energy_mwh(asset, plan)) > _SCHEDULED_MWH:
            price = (cost_eur(asset, plan) - cost_eur(_priced(asset, 0), plan)) / energy_mwh
            kinds.setdefault(asset.model_dump()["kind"], {})[asset.name] = (energy_mwh, price)
    seats = {
        n: seat for kind, own in kinds.items() for n, seat in _seat(kind, own, settings).items()
    }
    repriced = [_priced(a, seats[a.name].tariff_eur_mwh) if a.name in seats else a for a in assets]
    second = first if repriced == list(assets) else schedule(repriced)
    outcomes = []
    for asset, paid_as in zip(assets, repriced, strict=True):
        old, new, seat = first[asset.name], second[asset.name], seats.get(asset.name)
        paid_before_eur, paid_after_eur = cost_eur(asset, old), cost_eur(paid_as, new)
        saved_eur = float(prices_eur_mwh @ ((old.power_mw - new.power_mw) * old.hours))
        outcomes.append(
            Outcome(
                asset=asset.name,
                tariff_group=seat.group if seat else None,
                own_eur_mwh=seat.own_eur_mwh if seat else None,
                group_eur_mwh=seat.tariff_eur_mwh if seat else None,
                scheduled_mwh=_energy_mwh(asset, old),
                rescheduled_mwh=_energy_mwh(asset, new),
                paid_before_eur=paid_before_eur,
                paid_after_eur=paid_after_eur,
                owner_gain_eur=paid_after_eur - cost_eur(asset, new),
                aggregator_gain_eur=saved_eur + paid_before_eur - paid_after_eur,
            )
        )
    return outcomes


def _seat(
    kind: str, scheduled: Mapping[str, tuple[float, float]], settings: TariffGroupSettings
) -> dict[str, _Seat]:
    points = np.array(list(scheduled.values()))
    labels, seats = cluster(points, settings.groups, settings.seed), {}
    for name, label, (_, own_eur_mwh) in zip(scheduled, labels, points, strict=True):
        energies_mwh, prices = points[labels == label].T
        weights = energies_mwh if settings.rule == "weighted" else None
        tariff = prices.max() if settings.rule == "max" else np.average(prices, weights=weights)
        seats[name] = _Seat(f"{kind}-{label + 1}", float(own_eur_mwh), round(float(tariff), 6))
    return seats


def _priced(asset: Resource, eur_mwh: float) -> Resource:
    """With one price for each MWh, which covers its fuel. Starts, idling and calls are at cost."""
    if isinstance(asset, ConvexCost):
        flat = {"cost_eur_mwh": eur_mwh, "quadratic_cost_eur_mw2h": 0.0, "cost_blocks": ()}
        if isinstance(asset, Fuelled):
            flat |= Fuelled().model_dump()
        return asset.model_copy(update=flat)
    return asset.model_copy(update={"wear_eur_mwh": eur_mwh})


def _energy_mwh(asset: Resource, plan: Plan) -> float:
    """What a price for each MWh is paid on; none for an asset that has no such price."""
    if not (isinstance(asset, ConvexCost) or hasattr(asset, "wear_eur_mwh")):
        return 0.0
    at_one, at_zero = (_priced(asset, price).costs_eur(plan, Plan.empty()) for price in (1, 0))
    return float((at_one - at_zero).sum())
