import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import date, timedelta
from html.parser import HTMLParser

import pandas as pd
import plotly.graph_objects as go
import pytest

from cli import start
from cli.report import report
from flexbid.demo.folder import FIRST_DAY, LAST_DAY, MARKET_FILE
from flexbid.errors import ConfigError, FlexbidError
from flexbid.reporting.page import render
from tests.workspace import DAY, EVE, ZONE, Workspace, local
from warehouse.report import read_report

HOSTILE = '</script><img src=x onerror="alert(1)"><a href="x">%{y} {{7*7}} &lt;'


class Page(HTMLParser):
    """A page as a browser would split it: tags, visible text, table rows and figures."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.text, self.rows, self.figures, self._open = [], "", [], [], ("", {})
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self._open = (tag, dict(attributes))
        self.tags.append(self._open)
        if tag == "tr":
            self.rows.append([])

    def handle_endtag(self, tag):
        self._open = ("", {})

    def handle_data(self, data):
        tag, attributes = self._open
        if attributes.get("type") == "application/json":
            self.figures.append(json.loads(data))
        elif tag not in ("script", "style"):
            self.text += data
            if tag in ("td", "th"):
                self.rows[-1].append(data)


def browse(source, tmp_path, *more):
    (tmp_path / "page.html").write_text(source)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update --enable-logging=stderr"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    profile, address = f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "page.html").as_uri()
    return subprocess.run(
        ["chromium", *flags.split(), *more, profile, address],
        capture_output=True,
        text=True,
        timeout=90,
    )


def read(space, **options):
    return read_report(space.warehouse, "mine", ZONE, **options)


@pytest.fixture(scope="module")
def full(traded):
    return read(traded)


@pytest.fixture(scope="module")
def hostile(full):
    def rename(rows):
        return rows.replace({"stochastic": HOSTILE, "battery": HOSTILE})

    degraded = {"strategies": HOSTILE, "steps": "bid", "reason": HOSTILE}
    return render(
        replace(
            full,
            portfolio=HOSTILE,
            strategies=("passive", "deterministic", HOSTILE, "perfect"),
            **{name: rename(getattr(full, name)) for name in ("coverage", "daily", "imbalance")},
            degraded=pd.DataFrame([{"delivery_day": DAY, **degraded}]),
            detail=replace(full.detail, strategy=HOSTILE, schedules=rename(full.detail.schedules)),
        )
    )


def test_the_page_agrees_with_sql_and_refers_to_nothing_else(traded, tmp_path):
    report(out=tmp_path / "new" / "page.html", config=traded.config)
    page = Page((tmp_path / "new" / "page.html").read_text())
    paid = dict(traded.rows("SELECT strategy, sum(total_eur) FROM settlement GROUP BY ALL"))
    saved = paid["passive"] - paid["stochastic"]
    row = dict(zip(page.rows[0], page.rows[3], strict=True))
    assert row["Bill, EUR"] == f"{paid['stochastic']:,.0f}"
    assert row["Capture"] == f"{saved / (paid['passive'] - paid['perfect']):.3f}"
    assert (row["Live days"], row["Simulated days"]) == ("0", "2")
    edge = f"{paid['deterministic'] - paid['stochastic']:z,.0f}"
    assert ["stochastic", "deterministic", edge] in [row[:3] for row in page.rows]
    cumulative = {trace["name"]: trace["y"][-1] for trace in page.figures[0]["data"]}
    assert cumulative["stochastic"] == pytest.approx(saved, abs=0.01)
    assert "Synthetic data" in page.text
    assert f"{DAY} under stochastic" in page.text
    assert [a[key] for _, a in page.tags for key in ("src", "href") if key in a] == ["data:,"]


def test_figures_are_valid_and_cleared_points_lie_on_their_curves(full):
    figures = Page(render(full)).figures
    [curves] = [figure for figure in figures if "data" not in figure]
    for figure in [*(f for f in figures if f is not curves), curves["day_ahead"]["12:00"]]:
        assert go.Figure(figure).data
    assert len(curves["day_ahead"]) == 96
    for line, dot in (figure["data"] for own in curves.values() for figure in own.values()):
        spans = list(zip(line["x"][::2], line["y"][::2], line["y"][1::2], strict=True))
        assert dot["x"][0] in [mw for mw, low, high in spans if low <= dot["y"][0] <= high]


def test_calibration_agrees_with_the_stored_scores(full):
    below = full.reliability.set_index(["series", "percentile"]).share_below["price.day_ahead"]
    coverage = full.scores.set_index("series").coverage_80["price.day_ahead"]
    assert below[90] - below[10] == pytest.approx(coverage, abs=0.02)


def test_names_stay_text(hostile):
    page = Page(hostile)
    assert not {"img", "a"} & {tag for tag, _ in page.tags}
    assert [str(DAY), HOSTILE, "bid", HOSTILE] in page.rows
    assert "&lt;img" in json.dumps(page.figures)
    assert "<img" not in json.dumps(page.figures)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
def test_a_browser_draws_every_figure_and_logs_nothing(hostile, tmp_path):
    pick = """<script>
        const [auction, period] = document.querySelectorAll("select");
        auction.value = "intraday_1"; auction.dispatchEvent(new Event("change"));
        period.selectedIndex = 1; period.dispatchEvent(new Event("change"));
        const shown = document.querySelector(".picker div").data[1];
        document.body.append(`picked ${period.value} at ${shown.y[0].toFixed(4)}`);
    </script>"""
    done = browse(hostile + pick, tmp_path)
    page = Page(done.stdout)
    drawn = [a for _, a in page.tags if "js-plotly-plot" in (a.get("class") or "")]
    assert len(drawn) == len(page.figures) == 8
    assert f"{HOSTILE}, stored" in page.text
    [curves] = [figure for figure in page.figures if "data" not in figure]
    period, curve = list(curves["intraday_1"].items())[1]
    assert f"picked {period} at {curve['data'][1]['y'][0]:.4f}" in page.text
    assert not {"img", "a"} & {tag for tag, _ in page.tags}
    assert "CONSOLE" not in done.stderr  # A request blocked by the page's policy is logged too.


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
def test_a_browser_shows_the_day_that_is_picked(full, tmp_path):
    pick = """<script>
        new MutationObserver(() => {
            const outcome = document.querySelector("#day .js-plotly-plot").data.at(-1);
            document.body.append(`opens at ${outcome.y[0].toFixed(2)}`);
        }).observe(document.getElementById("day-shown"), { childList: true });
        document.querySelector("nav button").click();
        // Virtual time would run out before the day is unpacked, unless each tick takes real time.
        const busy = setInterval(() => {
            if (document.body.innerText.includes("opens at")) clearInterval(busy);
            crypto.getRandomValues(new Uint8Array(65536)).sort();
        }, 1);
    </script>"""
    done = browse(render(full) + pick, tmp_path, "--virtual-time-budget=20000")
    text = Page(done.stdout).text
    assert f"{EVE} under stochastic" in text
    assert f"opens at {full.days[0].prices['value'].iloc[0]:.2f}" in text
    assert "CONSOLE" not in done.stderr


@pytest.mark.parametrize("only", ["perfect", "passive"])
def test_one_strategy_has_a_bill_and_no_saving(traded, only):
    page = Page(render(read(traded, compare=[only], last=EVE)))
    assert "Cumulative bill" in page.text
    assert f"{EVE} under {only}" in page.text
    assert not re.search("Saving, EUR|Synthetic|nan", page.text)


def test_pending_and_unshared_periods_are_not_compared(workspace):
    text = workspace.config.read_text()
    flexible = text[text.index('[[assets]]\nname = "water-heaters"') : text.index("[[sources]]")]
    workspace.edit_config(flexible, "")
    market = workspace.market()
    market.loc[local(DAY, "23:00") :, "load_actual_mw"] = None
    market.loc[local(EVE) :, ["wind_forecast_mw", "wind_update_mw"]] = None
    workspace.write_market(market)
    workspace.backfill(EVE, DAY + timedelta(1), ["passive"])
    workspace.backfill(DAY, strategies=["deterministic_day_ahead"])

    page = Page(render(read(workspace)))
    assert "Over the 92 periods" in page.text
    assert "Pending: 100 periods" in page.text
    assert "No flexible asset" in page.text
    assert any(row[0] == str(DAY) and "wind" in row[-1] for row in page.rows)
    paid_eur = workspace.value(
        "SELECT total_eur FROM daily_results WHERE strategy = 'passive' AND delivery_day = ?", DAY
    )
    assert page.rows[1][:2] == ["passive", f"{paid_eur:,.0f}"]
    unsettled = Page(render(read(workspace, first=DAY + timedelta(1))))
    assert "nothing to compare" in unsettled.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first": DAY + timedelta(9)}, "Nothing was traded.*backfill"),
        ({"first": DAY, "last": EVE}, "is after --to"),
        ({"strategy": "stochastik"}, "traded nothing.*stochastic"),
        ({"day": DAY, "last": EVE}, f"did not trade {DAY}"),
    ],
)
def test_mistakes_name_their_remedy(traded, options, message):
    with pytest.raises(FlexbidError, match=message):
        read(traded, **options)


def test_the_command_needs_no_prefect_and_costs_the_others_nothing(traded, tmp_path):
    script = """import sys, cli.main
assert not {"plotly", "jinja2", "pandas"} & set(sys.modules)
cli.main.app(sys.argv[1:], standalone_mode=False)
assert "prefect" not in sys.modules"""
    arguments = ["report", "-c", traded.config, "--out", tmp_path / "page.html"]
    subprocess.run([sys.executable, "-c", script, *arguments], check=True)
    assert (tmp_path / "page.html").exists()


def test_the_demo_writes_its_folder_and_ends_with_the_report(traded, tmp_path, monkeypatch):
    asked = []

    def backfill(first, last, strategies, config):
        asked.append((first, last, len(strategies)))
        shutil.copytree(traded.warehouse, config.parent / "data")

    monkeypatch.setattr(start.trade, "backfill", backfill)
    folder = tmp_path / "demo"
    start.demo(folder)
    assert asked == [(FIRST_DAY, LAST_DAY, 4)]
    assert "Synthetic data" in Page((folder / "report.html").read_text()).text
    (folder / MARKET_FILE).unlink()
    with pytest.raises(ConfigError, match="not the demo's"):
        start.demo(folder)


def test_only_perfect_on_the_day_that_clocks_go_back(prefect, tmp_path):
    day = date(2025, 10, 26)
    space = Workspace.synthetic(tmp_path, day - timedelta(21), day)
    space.backfill(day, strategies=["perfect"])
    report(config=space.config)
    page = Page((tmp_path / "report.html").read_text())
    assert "Over the 100 periods" in page.text
    assert "No price forecast" in page.text
    assert "No orders" in page.text
    position = page.figures[-1]["data"][0]
    assert position["x"][::2] == [quarter / 4 for quarter in range(100)]
    assert [time for time in position["text"][::2] if "02:00" in time] == [
        "02:00 CEST",
        "02:00 CET",
    ]
