"""ADMM and islanding on two sites, a three-bus feeder and four hours."""

import pickle
import re
import threading
from dataclasses import fields, is_dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import get_args, get_type_hints

import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.coordination import six_bus
from flexbid.assets.base import Context
from flexbid.assets.battery import Battery
from flexbid.assets.fixed import FixedAsset
from flexbid.assets.generator import Generator
from flexbid.grid import Grid
from flexbid.network.admm import coordinator, executors, messages
from flexbid.network.admm.agent import Answer
from flexbid.network.admm.settings import CoordinationSettings
from flexbid.network.feeder import Feeder
from flexbid.network.layout import lay_out
from flexbid.network.problem import network_problem
from flexbid.network.settings import FeederSettings, Site
from flexbid.optimization.blocks import compile_unit
from flexbid.optimization.settings import SolverSettings
from flexbid.plan import Horizon, Plan
from flexbid.planning.coordination import Planner
from flexbid.planning.model import Problem, optimise_day
from flexbid.planning.schedule import plan_assets
from flexbid.portfolio import Portfolio, PortfolioSettings
from flexbid.scenarios.sets import Scenarios
from flexbid.studies.islanding import island
from flexbid.studies.settings import Islanding

GRID = Grid(datetime(2026, 5, 4, tzinfo=UTC), 60, 4)
HORIZON, SOLVER = Horizon.of(GRID, UTC), SolverSettings(mip_gap=0)
SERIES = {"flat": np.ones(4), "sun": np.array([0, 0, 0, 2.0])}


def battery(site, **keys):
    keys = {"max_power_mw": 1, "capacity_mwh": 1, "wear_eur_mwh": 1} | keys
    return Battery(name=f"{site}-battery", kind="battery", site=site, **keys)


def load(site, mw, **keys):
    return FixedAsset(name=f"{site}-load", kind="load", site=site, actual="flat", scale=mw, **keys)


class Day:
    def __init__(self, *assets, prices=(20, 50, 120, 100), r_pu=0.03, ac_check=False):
        settings = FeederSettings(buses="", lines="", base_kv=10, ac_check=ac_check)
        lines, zero = np.array([0, r_pu, r_pu]), np.zeros(3)
        feeder = Feeder(
            settings, ("0", "1", "2"), np.array([0, 0, 1]), lines, lines, zero + np.inf, zero, zero
        )
        portfolio = Portfolio(PortfolioSettings(max_import_mw=9, max_export_mw=9), assets)
        self.network = lay_out(assets, (Site(name="a", bus=1), Site(name="b", bus=2)), feeder)
        context = Context(GRID, UTC, GRID.start, Plan.empty(), Plan.empty(), SERIES.get)
        self.states = {asset: asset.state(context) for asset in portfolio.flexible}
        sites = network_problem(self.network, portfolio, HORIZON, SERIES.get, enforced=True)
        self.problem = Problem(
            units=tuple(compile_unit(a, HORIZON, state) for a, state in self.states.items()),
            prices=Scenarios.certain(GRID, np.array(prices, float)),
            demand_mw=sum(site.fixed_mw for site in sites.sites),
            position_mw=np.zeros(4),
            headroom_mw=(np.full(4, -9.0), np.full(4, 9.0)),
            imbalance=None,
            network=sites,
        )

    def plan(self, run=None, **keys):
        """`plan_assets` refuses any plan that breaks an asset's limits."""
        planner = Planner(CoordinationSettings(method="both", **keys), run)
        return plan_assets(self.problem, self.states, HORIZON, SOLVER, optimise=planner), planner


def congested(**keys):
    return Day(battery("a"), battery("b"), load("b", 0.2), **keys)


def assert_agree(planner):
    admm, central = planner.summary().records
    assert admm.converged
    assert admm.mismatch_mw <= 1e-4
    assert admm.objective_eur == pytest.approx(central.objective_eur, rel=0.005)


def test_admm_finds_the_central_cost_and_local_prices_at_a_voltage_limit():
    day = congested()
    schedule, planner = day.plan()
    assert_agree(planner)
    state, central = schedule.network.state, optimise_day(day.problem, SOLVER).network
    assert state.voltage_pu.min() == pytest.approx(0.95, abs=1e-5)
    assert (state.marginal_eur_mwh - state.loss_eur_mwh).max() > 10
    assert state.marginal_eur_mwh == pytest.approx(central.marginal_eur_mwh, abs=1)
    assert len({step.penalty for step in planner.summary().steps}) > 1


def test_admm_plans_again_until_the_ac_voltage_holds():
    pytest.importorskip("power_grid_model")
    schedule, planner = congested(ac_check=True).plan()
    assert schedule.network.state.power_flow.voltage_pu.min() >= 0.95
    assert_agree(planner)


@pytest.mark.parametrize("answers", [0, 3])
def test_a_silent_site_follows_its_own_plan_and_the_other_makes_room(answers):
    rounds = []

    def run(jobs, timeout_s):
        rounds.append(jobs)
        return [
            OSError("link down")
            if job.func.__self__.site.site.name == "a" and len(rounds) > answers
            else job()
            for job in jobs
        ]

    schedule, planner = congested().plan(run)
    assert planner.notes == ("site 'a' stopped answering (link down) and follows its own plan",)
    assert schedule.plans["a-battery"].power_mw == pytest.approx([1, 0, -1, 0], abs=1e-6)
    assert schedule.network.state.voltage_pu.min() == pytest.approx(0.95, abs=1e-5)


def test_executors_report_errors_and_late_answers_beside_the_results():
    release = threading.Event()
    late, failed, result = executors.in_threads([release.wait, lambda: 1 / 0, lambda: 7], 0.5)
    release.set()
    assert (type(late), type(failed), result) == (TimeoutError, ZeroDivisionError, 7)
    (late,) = executors.in_turn([lambda: threading.Event().wait(0.02)], 0.01)
    assert isinstance(late, TimeoutError)


def test_jobs_can_travel_to_another_process():
    def run(jobs, timeout_s):
        return [(job(), pickle.loads(pickle.dumps(job))())[1] for job in jobs]

    assert_agree(congested().plan(run)[1])


def test_without_convergence_the_plan_is_noted_and_still_fits_the_feeder():
    schedule, planner = congested().plan(max_iterations=1)
    assert re.match("ADMM did not converge", planner.notes[0])
    assert not planner.summary().records[0].converged
    assert schedule.network.state.voltage_pu.min() >= 0.95 - 1e-6


def test_a_generator_that_the_relaxation_runs_in_part_is_committed_whole():
    keys = {"min_power_mw": 0.3, "max_power_mw": 0.6, "no_load_eur_per_h": 5, "cost_eur_mwh": 200}
    engine = Generator(name="engine", kind="generator", site="b", **keys)
    schedule, planner = Day(engine, load("a", 0.1), load("b", 0.9)).plan()
    assert schedule.plans["engine"].power_mw == pytest.approx([-0.3] * 4, abs=1e-4)
    assert_agree(planner)


def test_a_battery_does_not_burn_energy_at_negative_prices():
    lossy = battery("a", charge_efficiency=0.8, discharge_efficiency=0.8)
    assert_agree(Day(lossy, load("b", 0.1), prices=(-90, -80, -70, 30), r_pu=1e-4).plan()[1])


def test_nothing_that_the_coordinator_is_given_can_hold_an_asset():
    reached = set()

    def visit(kind):
        if is_dataclass(kind) and kind not in reached:
            reached.add(kind)
            for field in fields(kind):
                visit(get_type_hints(kind)[field.name])
        for inner in get_args(kind):
            if not isinstance(inner, list):
                visit(inner)

    for name in ("__init__", "hold", "clear", "cost_eur"):
        for kind in get_type_hints(getattr(coordinator.Coordinator, name)).values():
            visit(kind)
    visit(messages.Request)
    assert {kind.__name__ for kind in reached} == {
        *("Commons", "Envelope", "Request", "Clearing"),
        *("Imbalance", "Scenarios", "Grid", "FeederProblem", "Feeder", "Swing"),
        *("SharedMeter", "Charge", "Peak"),  # Numbers alone; it is given no `shares`.
    }


@pytest.mark.parametrize("method", ["central", "admm"])
def test_islanding_by_hand(method):
    """In the third hour only the battery's 1 MWh is there; in the fourth, 2 MW of PV."""
    roof = FixedAsset(name="roof", kind="pv", site="a", actual="sun")
    loads = load("a", 0.4, critical_share=0.5), load("b", 1.0, critical_share=0.6)
    day = Day(battery("a"), roof, *loads, r_pu=1e-4)
    window = Islanding(start=GRID.start + timedelta(hours=2), end=GRID.end)
    cut = island(day.problem, day.states, HORIZON, day.network, [window], SERIES.get)
    plans = Planner(CoordinationSettings(method=method))(cut.problem, SOLVER).plans
    assert plans["a-battery"].stored_mwh[1] == pytest.approx(1, abs=1e-4)
    assert cut.unbalanced_mwh(plans) == 0

    def totals(services):
        keys = ("critical_served_mwh", "non_critical_served_mwh", "spilled_mwh")
        return [sum(getattr(each, key) for each in services) for key in keys]

    assert totals(cut.services(plans, "networked")) == pytest.approx([1.6, 0.8, 0.6], abs=1e-3)
    alone = [e.services(optimise_day(e.problem, SOLVER).plans, "alone")[0] for e in cut.alone()]
    assert totals(alone) == pytest.approx([0.4, 0.4, 1.6])
    later = replace(
        day.problem, prices=Scenarios.certain(replace(GRID, start=GRID.end), np.ones(4))
    )
    assert island(later, day.states, HORIZON, day.network, [window], SERIES.get) is None


def test_contradictory_settings_are_refused():
    with pytest.raises(ValidationError, match="end must be after start"):
        Islanding(start=GRID.end, end=GRID.start)
    with pytest.raises(ValidationError, match="go together"):
        CoordinationSettings(engine="dask")


def test_what_leaves_a_site_in_a_round_is_what_the_docs_list():
    page = (Path(__file__).parents[2] / "docs" / "coordination.md").read_text()
    (sent,) = re.findall(r"in each round (.*) \|", page)
    words = {"power_mva": "MW and Mvar", "cost_eur": "total cost", "undecided": "integers are open"}
    assert [field.name for field in fields(Answer)] == list(words)
    assert all(phrase in sent for phrase in words.values())


def test_on_other_loads_admm_ends_within_the_range_that_the_docs_give(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "results.md").read_text()
    (most_pct,) = re.findall(r"\| Lost all day \| [\d.]+% to ([\d.]+)% \|", page)
    problem = dict(six_bus(tmp_path, 1.1))["islanded"]
    solver = SolverSettings(mip_gap=0.005)
    admm_eur = Planner(CoordinationSettings(method="admm"))(problem, solver).report.objective_eur
    above_pct = 100 * (admm_eur / optimise_day(problem, solver).report.objective_eur - 1)
    assert -0.5 < above_pct <= float(most_pct)
