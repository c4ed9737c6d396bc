import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from flexbid.demo.folder import write_demo

RELEASED = Path(__file__).with_name("modules.txt").read_text().split()


def in_new_process(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_every_module_of_the_release_can_be_imported():
    assert len(RELEASED) > 190
    for name in RELEASED:
        import_module(name)


def test_an_old_path_gives_the_module_itself_even_as_the_first_import():
    code = """
from tasks import rows
import flexbid.sources.live.http as old, flexbid.sources.services.http as new, warehouse.rows
print(old is new, rows is warehouse.rows)"""
    assert in_new_process(code) == "True True"


@pytest.mark.parametrize("example", ["microgrid", "feeder", "heat"])
def test_settings_load_without_a_solver(tmp_path, example):
    code = f"""
import sys, flexbid
flexbid.load_config({str(write_demo(tmp_path / "demo", example))!r})
print(sorted({{"pyomo", "statsmodels", "highspy", "piqp", "prefect"}} & set(sys.modules)))"""
    assert in_new_process(code) == "[]"
