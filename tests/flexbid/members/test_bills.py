"""Tariffs, going alone and bills, on cases solved by hand."""

import numpy as np
import pytest
from pydantic import ValidationError

from flexbid.assets.battery import Battery, Charge
from flexbid.errors import ConfigError
from flexbid.members.bills import Usage, bill, margin
from flexbid.members.member import Member, go_alone
from flexbid.members.rates import Rates
from flexbid.members.settings import Tariff, enrol
from flexbid.network.settings import Site
from flexbid.optimization.blocks import compile_unit
from flexbid.optimization.settings import SolverSettings
from flexbid.plan import Horizon
from flexbid.studies.settings import LocalTradingSettings

HOURS = Horizon((1.0, 1.0), (0, 60))
SPOT = np.array([10.0, 50.0])
FLAT = {"kind": "fixed", "buy_eur_mwh": 100, "sell_eur_mwh": 20}


def rates(**keys):
    return Rates.of(Tariff(**FLAT | keys), HOURS, SPOT)


def usage(*net_mw, operating_eur=0.0):
    return Usage(np.array(net_mw, float), operating_eur)


def test_dynamic_prices_follow_the_market():
    dynamic = rates(kind="dynamic", buy_eur_mwh=5, sell_eur_mwh=-2)
    assert dynamic.cost_eur(np.array([1.0, -1.0])) == 15 - 48


def test_bands_that_meet_inside_a_period_share_it():
    bands = [
        {"window": "23:00-00:30", "buy_eur_mwh": 40},
        {"window": "00:30-01:00", "buy_eur_mwh": 200, "sell_eur_mwh": 60},
    ]
    timed = rates(kind="time_of_use", bands=bands)
    assert (timed.buy_eur_mwh.tolist(), timed.sell_eur_mwh.tolist()) == ([120, 100], [40, 20])


@pytest.mark.parametrize(
    ("net_mw", "gross_eur", "netted_eur"), [((-1, 3), 280, 200), ((-3, 1), 40, -40)]
)
def test_net_metering_offsets_imports_and_sells_the_surplus(net_mw, gross_eur, netted_eur):
    net_mw = np.array(net_mw, float)
    assert rates().cost_eur(net_mw) == gross_eur
    assert rates(net_metering=True).cost_eur(net_mw) == netted_eur


@pytest.mark.parametrize(
    ("net_metering", "max_export_mw", "stored_mw", "cost_eur"),
    [(False, None, 1, 205), (True, None, 0, 200), (True, 0.6, 0.4, 202)],
)
def test_alone_a_site_stores_its_surplus_only_if_it_must_or_that_pays(
    net_metering, max_export_mw, stored_mw, cost_eur
):
    battery = Battery(name="b", kind="battery", max_power_mw=1, capacity_mwh=1, wear_eur_mwh=5)
    site = Site(name="s", max_export_mw=max_export_mw)
    member = Member(site, (compile_unit(battery, HOURS, Charge(0.0)),), np.array([-1.0, 3.0]))
    alone = go_alone(member, rates(net_metering=net_metering), SolverSettings())
    assert alone.plans["b"].power_mw == pytest.approx([stored_mw, -stored_mw])
    assert alone.cost_eur == pytest.approx(cost_eur)


def test_the_rebate_makes_good_the_plan_and_shares_its_gain():
    # Cycling costs the site 80 on its tariff and 4 in wear, and gains 40 - 4 in the market.
    planned, alone = usage(1, -1, operating_eur=4), usage(0, 0)
    made = bill(planned, alone, rates(), SPOT, 0.25)
    assert (made.tariff_eur, made.rebate_eur, made.bill_eur) == (80, 84 + 9, -9)
    assert bill(usage(-1, 1), alone, rates(), SPOT, 0.25).bill_eur == 0


def test_an_interruption_is_credited():
    # Going without 1 MWh at 50 costs its owner 30, and gains the portfolio the other 20.
    made = bill(Usage(np.array([1.0, 0.0]), 0, 30), usage(1, 1), rates(), SPOT, 0.5)
    assert (made.tariff_eur, made.operating_eur, made.rebate_eur, made.bill_eur) == (
        100,
        -30,
        10,
        60,
    )


def test_the_margin_takes_up_the_rounding():
    third = bill(usage(1 / 3, 0), usage(0.5, 0), rates(), SPOT, 0)
    assert (third.bill_eur, third.saving_eur) == (33.33, 16.67)
    left = margin([third.bill_eur] * 3, 100.004, 2)
    assert (left.bills_eur, left.total_eur, left.margin_eur) == (99.99, 100, -0.01)
    assert left.net_margin_eur == -2.01


@pytest.mark.parametrize("net_metering", [False, True])
def test_a_pending_period_leaves_no_smaller_bill(net_metering):
    made = bill(usage(1, np.nan), usage(1, 1), rates(net_metering=net_metering), SPOT, 0.5)
    assert made.status == margin([made.bill_eur], 1, 0).status == "pending"
    assert np.isnan([made.bill_eur, made.tariff_eur, made.import_mwh]).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"sell_eur_mwh": 101}, "is above buy_eur_mwh"), ({"kind": "time_of_use"}, "go together")],
)
def test_contradictory_tariffs_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        Tariff(**FLAT | keys)


def test_tariffs_must_exist_and_suit_their_use():
    tariffs = {"flat": Tariff(**FLAT, net_metering=True)}
    with pytest.raises(ConfigError, match="Did you mean 'flat'"):
        enrol([Site(name="a", tariff="flta")], tariffs)
    with pytest.raises(ConfigError, match="has net metering"):
        LocalTradingSettings(tariff="flat").check(2, tariffs)
    with pytest.raises(ConfigError, match="two sites"):
        LocalTradingSettings(tariff="flat").check(1, tariffs)
