"""Local trading among made-up homes, central and by ADMM.

`python -m benchmarks.local_trading 10 100` runs only those sizes.
"""

import sys
from collections.abc import Sequence
from time import perf_counter, process_time

import numpy as np

from benchmarks.harness import report
from flexbid.assets.battery import Battery, Charge
from flexbid.members.member import Member
from flexbid.members.rates import Rates
from flexbid.members.settings import Tariff
from flexbid.network.settings import Site
from flexbid.optimization.blocks import compile_unit
from flexbid.optimization.settings import SolverSettings
from flexbid.plan import Horizon
from flexbid.studies.settings import LocalTradingSettings
from flexbid.studies.trading import LocalMarket

_DAY = Horizon((1.0,) * 24, tuple(range(0, 1440, 60)))
_TARIFF = Tariff(
    kind="time_of_use",
    buy_eur_mwh=140,
    sell_eur_mwh=40,
    bands=[
        {"window": "00:00-08:00", "buy_eur_mwh": 90},
        {"window": "18:00-22:00", "buy_eur_mwh": 220},
    ],
)


def homes(count: int) -> list[Member]:
    """Each has its own load shape, 0.5 to 6 kW of PV and a battery of 2 to 10 kWh."""
    random, hour, members = np.random.default_rng(0), np.arange(24) + 0.5, []
    sun = np.sin(np.pi * (hour - 7) / 13).clip(min=0) ** 2 * (hour < 20)
    for number in range(count):
        peaks = np.exp(-((hour[:, None] - random.normal([8, 20], 1.5)) ** 2) / 6) @ [0.7, 1.5]
        load_mw = random.uniform(0.5e-3, 2e-3) * (0.5 + peaks) * random.uniform(0.8, 1.2, 24)
        pv_mw = random.uniform(0.5e-3, 6e-3) * sun * random.uniform(0.8, 1, 24)
        capacity_mwh = random.uniform(2e-3, 10e-3)
        battery = Battery(
            name="battery",
            kind="battery",
            capacity_mwh=capacity_mwh,
            max_power_mw=capacity_mwh / 2,
            initial_mwh=capacity_mwh / 4,
            charge_efficiency=0.95,
            discharge_efficiency=0.95,
            wear_eur_mwh=random.uniform(5, 25),
        )
        unit = compile_unit(battery, _DAY, Charge(battery.initial_mwh))
        members.append(Member(Site(name=f"home-{number}"), (unit,), load_mw - pv_mw))
    return members


def _timed(work, *arguments):
    wall, cpu = perf_counter(), process_time()
    return work(*arguments), perf_counter() - wall, process_time() - cpu


def main(counts: Sequence[int] = (10, 100, 1000)) -> None:
    grid, settings = Rates.of(_TARIFF, _DAY, np.zeros(24)), LocalTradingSettings(tariff="grid")
    columns = ("step", "wall s", "CPU s", "rounds", "cost EUR", "over central %", "over alone EUR")
    for count in counts:
        solver = SolverSettings(time_limit_s=600)
        market, *setup = _timed(LocalMarket, homes(count), grid, settings, solver)
        admm = _timed(market.admm)
        cost_eur, rounds = admm[0].cost_eur.sum(), admm[0].agreement.iterations
        done = f"{count} sites: ADMM reached {cost_eur:.2f} EUR in {rounds} rounds"
        print(f"{done}, {admm[1]:.1f} s ({admm[2]:.1f} s of CPU)", file=sys.stderr)
        central = _timed(market.central)
        best_eur, alone_eur = central[0].cost_eur.sum(), market.alone_eur.sum()
        rows = [("alone and utopia", *setup, 0, alone_eur, 100 * (alone_eur / best_eur - 1), 0.0)]
        for name, (trading, *seconds) in (("central", central), ("admm", admm)):
            cost_eur, rounds = trading.cost_eur.sum(), trading.agreement.iterations
            over = 100 * (cost_eur / best_eur - 1), trading.rebate_eur.sum()
            rows.append((name, *seconds, rounds, cost_eur, *over))
        report(f"Local trading among {count} sites", columns, rows)


if __name__ == "__main__":
    main([int(count) for count in sys.argv[1:]] or (10, 100, 1000))
