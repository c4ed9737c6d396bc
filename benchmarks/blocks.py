"""What exclusive groups of blocks gain over curves, and at which rate of rejection that is gone."""

from pathlib import Path

import numpy as np
from scipy.stats import bootstrap

from benchmarks.harness import backfill, report, scratch
from warehouse.query import query_frame, query_rows

_REJECTED = """
[strategies.rejected]
block_group = true
block_rejection_rate = 1
"""
_DEARER_EUR_MWH = 10
_MONEY = """SELECT strategy, round(sum(cost_eur)) AS cost_eur,
    round(sum(absolute_imbalance_mwh), 1) AS imbalance_mwh, sum(pending_periods) AS pending_periods
FROM daily_results GROUP BY ALL ORDER BY ALL"""
_WEEKS = """PIVOT (
    SELECT date_trunc('week', delivery_day) AS week, strategy, cost_eur FROM daily_results
) ON strategy USING sum(cost_eur) ORDER BY week"""


def main() -> None:
    denmark()
    spain()


def denmark() -> None:
    with scratch("dk1-2024", reusable=True) as folder:
        config, span = folder / "flexbid.toml", ("2024-02-01", "2024-12-31")
        own = config.read_text()
        config.write_text(own.replace('"data"', '"own-market"'))
        backfill(folder, *span, "stochastic")
        config.write_text(own.replace('"market.toml"', '"europe"').replace('"data"', '"europe"'))
        _compare("dk1-2024", folder, "europe", span)
        rows = "SELECT * EXCLUDE (run_id) FROM {} WHERE strategy = 'stochastic' ORDER BY ALL"
        same = [
            (
                view,
                len(
                    {
                        str(query_rows(folder / name, rows.format(view)))
                        for name in ("own-market", "europe")
                    }
                )
                == 1,
            )
            for view in ("bids", "trades", "schedules", "settlement")
        ]
        report("The preset against the case's own market file", ["view", "is_same"], same)


def spain() -> None:
    with scratch("es-2025", reusable=True) as folder:
        _compare("es-2025", folder, "data", ("2025-03-19", "2025-12-31"))  # OMIE's first group.


def _compare(case: str, folder: Path, warehouse: str, span: tuple[str, str]) -> None:
    with (folder / "flexbid.toml").open("a") as config:
        config.write(_REJECTED)
    backfill(folder, *span, "stochastic", "stochastic_blocks", "rejected")
    report(f"{case}: money", *query_rows(folder / warehouse, _MONEY))
    weeks = query_frame(folder / warehouse, _WEEKS)
    gains_eur = (weeks["stochastic"] - weeks["stochastic_blocks"]).to_numpy()
    # By weeks, as neighbouring days share their weather and their forecast errors.
    interval = bootstrap((gains_eur,), np.sum, rng=np.random.default_rng(0)).confidence_interval
    row = map(float, (gains_eur.sum(), *interval))
    report(f"{case}: blocks against curves", ["gain_eur", "low_95_eur", "high_95_eur"], [[*row]])
    totals = query_frame(folder / warehouse, _MONEY).set_index("strategy")
    gain, loss = (
        totals.loc[name] - totals.loc["stochastic_blocks"] for name in ("stochastic", "rejected")
    )
    rates = (
        gain["cost_eur"] / loss["cost_eur"],
        gain["cost_eur"] / (loss["cost_eur"] + _DEARER_EUR_MWH * loss["imbalance_mwh"]),
        gain["imbalance_mwh"] / loss["imbalance_mwh"],
    )
    columns = ["money", "money_with_dearer_imbalance", "imbalance"]
    report(f"{case}: the rejection rate at which the gain is gone", columns, [[*map(float, rates)]])
