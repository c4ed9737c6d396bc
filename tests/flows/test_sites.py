from functools import partial
from operator import truediv
from os import getpid

from flexbid.network.admm import executors
from flexbid.network.admm.settings import CoordinationSettings
from flows.sites import site_engine


def test_sites_solve_in_another_process_and_one_failure_spares_the_rest(prefect):
    with site_engine(CoordinationSettings(engine="processes", workers=1)):
        failed, process = executors.site_map("processes")([partial(truediv, 1, 0), getpid], 120)
    assert isinstance(failed, ZeroDivisionError)
    assert isinstance(process, int)
    assert process != getpid()
    assert executors.supplied.get() is None
