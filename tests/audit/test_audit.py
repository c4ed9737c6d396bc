"""Random portfolios are traded, and an independent auditor checks the warehouse.

`FLEXBID_AUDIT_SEEDS=100-300` or `=7,12` audits those seeds in place of the usual ones.
"""

import ast
import os
from functools import cache
from pathlib import Path

import pytest

from tests.audit import features
from tests.audit.auditor import audit
from tests.audit.draw import draw
from tests.audit.plants import PLANTS
from tests.audit.run import trade

SEEDS = (11, 12, 21, 40, 46, 47, 81, 89, 105, 125, 156, 1003, 1005, 1010, 2000, 2029)
"""Quick ones that cover the features together. A change to the draws needs a new choice."""
SEEDS += (5015, 5016, 5031)  # With a heat plant.
SEEDS += (6003, 6004, 6005, 6008)  # With a building.

_SETTINGS = {
    "battery": "carry_over self_discharge_per_day min_mwh max_daily_cycles state_of_charge meter "
    "availability inverter_mva",
    "shiftable": "window availability meter",
    "generator": "ramp_up_mw_per_h ramp_down_mw_per_h min_up_h min_down_h daily_fuel_mwh "
    "start_eur cold_start_eur availability meter",
    "interruptible": "max_share availability meter max_calls_per_day min_call_h max_call_h "
    "rest_h call_eur",
    "curtailment": "max_share availability meter",
    "ev_fleet": "sessions availability meter",
    "site": "max_import_mw max_export_mw tariff network_tariff",
}
DRAWN = {
    *(f"{kind} {key}" for kind, keys in _SETTINGS.items() for key in keys.split()),
    *("load", "pv", "wind", "load off its forecast", "pv off its forecast", "missing reading"),
    *("building comfort", "building meter", "building cop", "building cooling_cop"),
    *("seller", "storage alone", "tiny"),
    *(f"heat_plant {key}" for key in ("chp", "boiler", "heat_pump", "tank", "dump_heat", "meter")),
    *(f"heat_plant {key}" for key in ("heat_demand", "temperature", "availability", "site")),
    *("continuous", "bidirectional", "on_off", "block"),
    *("overnight", "late arrival", "early departure"),
    *("tight import", "tight export", "feeder", "pv inverter_mva", "loss_factor"),
    *("portfolio network_tariff", "reserve", "reserve_load_share"),
    *("fixed", "time_of_use", "dynamic", "net metering", "negative price"),
    *("passive", "deterministic", "stochastic", "perfect"),
    *("2 days", "3 days", "15 minutes", "60 minutes"),
    *(f"{fault} meter" for fault in ("dead", "derated", "noisy", "gaps")),
    *(
        f"{mode} {what}"
        for mode in ("live", "simulated")
        for what in ("with dispatch", "without dispatch", "intraday", "short day", "long day")
    ),
}
MET = {
    *(
        f"{scope} {way} more than its limit"
        for scope in ("connection", "site")
        for way in ("imports", "exports")
    ),
    "inverter exports more than its limit",
    "bus is outside its voltage band",
    "line carries more than its rating",
    *("ok delivery", "degraded delivery", "settled bill", "pending bill"),
    *(f"{kind} has costs" for kind in ("battery", "generator", "interruptible", "curtailment")),
    *(f"{kind} departs from its order" for kind in _SETTINGS.keys() - {"site"}),
}


def _seeds():
    if not (wanted := os.environ.get("FLEXBID_AUDIT_SEEDS")):
        return SEEDS
    spans = [part.split("-") for part in wanted.split(",")]
    return [seed for span in spans for seed in range(int(span[0]), int(span[-1]) + 1)]


@pytest.fixture(scope="module")
def traded(tmp_path_factory):
    return cache(lambda seed: trade(draw(seed), tmp_path_factory.mktemp(f"seed{seed}-")))


@pytest.mark.parametrize("seed", _seeds())
def test_the_warehouse_passes_the_audit(traded, seed):
    findings = audit(*traded(seed))
    assert not findings, "\n".join(map(": ".join, findings))


def test_the_seeds_cover_the_features():
    assert not DRAWN.difference(*(features.of_inputs(draw(seed)) for seed in SEEDS))


def test_the_seeds_run_into_the_limits(traded):
    assert not MET.difference(*(features.of_outcome(*traded(seed)) for seed in SEEDS))


@pytest.mark.parametrize(("check", "needs", "plant"), PLANTS, ids=[each[0] for each in PLANTS])
def test_the_auditor_finds_a_planted_fault(traded, check, needs, plant):
    case, rows, asset = next(_having(traded, needs))
    tampered = {view: table.copy() for view, table in rows.items()}
    plant(tampered, asset)
    assert check in {finding.check for finding in audit(case, tampered)}


def _having(traded, needs):
    for case, rows in map(traded, SEEDS):
        shared = features.of_case(case) | features.of_outcome(case, rows)
        for asset in case.config["assets"]:
            if needs <= shared | features.of_asset(case, asset):
                yield case, rows, asset


def test_the_auditor_shares_no_code_with_the_product():
    imported = set()
    for path in Path(__file__).with_name("auditor").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    outside = {name for name in imported if not name.startswith("tests.audit.auditor")}
    assert outside == {"datetime", "typing", "numpy", "pandas"}
