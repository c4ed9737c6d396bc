"""Cold starts, calls and reserve, from a stream of their own so that other draws stay the same."""

from random import Random

CONTRACT_SEEDS = range(5000, 6000)
"""These portfolios get all that they can take."""
EARLIER_SEEDS = (11, 46, 89)
"""Usual ones that get them too, so that the test needs no more portfolios."""


def add_contracts(case):
    rng, assets = Random(f"contracts {case.seed}"), case.config["assets"]
    if case.seed not in CONTRACT_SEEDS and case.seed not in EARLIER_SEEDS:
        return
    for asset in assets:
        if asset["kind"] == "generator" and "min_power_mw" in asset:
            asset |= {"cold_start_eur": 35, "cold_after_h": rng.choice([2, 6, 30])}
            asset |= _some(rng, initial_h=[1, 4])
        if asset["kind"] == "interruptible":
            asset |= {"min_call_mw": rng.choice([0.03, 0.08]), "call_eur": rng.choice([0.5, 3])}
            asset |= _some(
                rng, max_calls_per_day=[1, 2], min_call_h=[2, 3], max_call_h=[3, 5], rest_h=[2, 6]
            )
    kinds = {asset["kind"] for asset in assets}
    is_tiny = any(asset.get("scale", 1) < 0.1 for asset in assets)
    if kinds & {"battery", "generator"} and not is_tiny:
        portfolio = case.config["portfolio"]
        portfolio["reserve_mw"] = 0.04
        portfolio |= _some(rng, reserve_h=[0.5, 2], reserve_within_minutes=[30, 60])
        if "load" in kinds:
            portfolio |= _some(rng, reserve_load_share=[0.1, 0.3])


def _some(rng, **options):
    return {key: rng.choice(values) for key, values in options.items() if rng.random() < 0.7}
