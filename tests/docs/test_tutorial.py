"""docs/tutorial.md, block by block, as a reader would type it."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from flexbid import query

PAGE = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text()
RUN = {"sh": "{}", "toml": "cat > flexbid.toml <<'END'\n{}END", "python": "python <<'END'\n{}END"}


def script():
    blocks = re.findall(r"(?s)```(\w+)\n(.*?)```", PAGE)
    return "\n".join(RUN[language].format(text) for language, text in blocks)


@pytest.mark.long
def test_the_tutorial_leads_from_two_files_to_live_orders(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-e", "-c", script()],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr[-2000:]
    town = tmp_path / "town"
    days = query("FROM daily_results WHERE mode = 'simulated'", config=town / "flexbid.toml")
    assert set(days.status) == {"settled"}
    assert not days.degraded.any()
    totals = days.groupby("strategy")[["total_eur", "metered_mwh"]].sum()
    assert totals.total_eur.sort_values().index.tolist() == ["perfect", "stochastic", "passive"]
    register = pd.read_csv(town / "meter.csv", sep=";", decimal=",", index_col=0)["Import (kWh)"]
    used_kwh = register["08.05.2026 00:00"] - register["01.05.2026 00:00"]
    assert totals.metered_mwh["passive"] == pytest.approx(used_kwh / 1000)
    orders = pd.read_csv(town / "orders.csv")
    assert (set(orders["mode"]), orders.period.nunique()) == ({"live"}, 96)
    assert (town / "report.html").stat().st_size > 1e6
