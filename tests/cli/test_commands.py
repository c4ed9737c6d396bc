import csv
import json
import subprocess
import sys

import pytest

from flexbid import load_config
from tests.workspace import DAY, EVE


def test_init_writes_a_file_that_loads_and_never_overwrites_one(flexbid, tmp_path):
    config = tmp_path / "new" / "flexbid.toml"
    assert flexbid("init", "new")[0] == 0
    assert load_config(config).warehouse == config.parent / "data"
    config.write_text("# mine")
    assert flexbid("init", "new")[0] == 1
    assert config.read_text() == "# mine"


def test_ingest_reports_counts_and_fails_on_a_refused_file(flexbid, workspace):
    code, out, err = flexbid("ingest", "-c", workspace.config)
    assert (code, out) == (0, "")
    assert f"{workspace.market().count().sum():,} values added" in err

    workspace.edit_config("load_actual_mw", "load_actal_mw")
    code, _, err = flexbid("ingest", "-c", workspace.config)
    assert code == 1
    assert "no column 'load_actal_mw'" in err


def test_run_prints_the_result_and_reports_the_steps(flexbid, workspace, set_clock):
    set_clock("2030-01-01T00:00Z")
    code, out, err = flexbid("run", "--day", DAY, "-c", workspace.config)
    assert code == 0
    assert "stochastic simulated settle: ok" in err
    total_eur = workspace.value("SELECT total_eur FROM daily_results")
    strategy, days, paid, *_ = out.splitlines()[-1].split()
    assert (strategy, days, float(paid)) == ("stochastic", "1", pytest.approx(total_eur, abs=0.01))


def test_backfill_includes_both_ends_and_compares_strategies(flexbid, workspace):
    options = ("-s", "passive", "-s", "perfect", "-c", workspace.config)
    code, out, _ = flexbid("backfill", "--from", EVE, "--to", DAY, *options)
    header, _, *lines = map(str.split, out.splitlines())
    rows = [(line[0], line[1], float(line[header.index("capture")])) for line in lines]
    assert (code, rows) == (0, [("passive", "2", 0), ("perfect", "2", 1)])


def test_sql_formats(flexbid, traded):
    query = """SELECT min(period_start) AS t, min(delivery_day) AS d, -1.5::DOUBLE AS x,
        '=1+1' AS text, NULL AS nothing FROM bids"""
    out = {
        form: flexbid("sql", query, "--format", form, "-c", traded.config)[1].splitlines()
        for form in ("table", "csv", "json")
    }
    columns, start = ["t", "d", "x", "text", "nothing"], "2026-05-08T22:00:00Z"
    assert list(csv.reader(out["csv"])) == [columns, [start, str(EVE), "-1.5", "'=1+1", ""]]
    record = dict(zip(columns, [start, str(EVE), -1.5, "=1+1", None], strict=True))
    assert json.loads("".join(out["json"])) == [record]
    assert out["table"][-1].split() == [start, str(EVE), "-1.5", "=1+1", "NULL"]


@pytest.mark.parametrize(
    ("query", "cause"), [("SELECT * FROM bidz", "bidz"), ("SELEC 1", "syntax"), ("", "empty")]
)
def test_a_bad_query_is_explained(flexbid, traded, query, cause):
    code, out, err = flexbid("sql", query, "-c", traded.config)
    assert (code, out) == (1, "")
    assert cause in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("sql", "SELECT 1"), "no warehouse"),
        (("ingest", "-c", "absent.toml"), "flexbid init"),
        (("run", "--day", "2026-02-30"), "2026-02-30"),
        (("run", "--day", "1990-01-01"), "no day-ahead auction"),
        (("run", "--day", DAY, "-s", "stochastik"), "stochastic"),
        (("backfill", "--from", DAY, "--to", EVE), "before it starts"),
    ],
)
def test_mistakes_are_explained(flexbid, workspace, monkeypatch, arguments, cause):
    monkeypatch.chdir(workspace.folder)
    code, out, err = flexbid(*arguments)
    assert (code != 0, out) == (True, "")
    assert cause in err
    assert "Traceback" not in err


def test_a_series_that_no_source_provides_is_refused_before_solving(flexbid, workspace):
    workspace.edit_config('actual = "wind.actual"', 'actual = "wind.actuals"')
    code, _, err = flexbid("run", "--day", DAY, "-c", workspace.config)
    assert code == 1
    assert "'turbine' (actual) needs the series 'wind.actuals'" in err
    assert workspace.rows("SELECT DISTINCT step FROM runs") == [("ingest",)]


def test_sql_imports_neither_prefect_nor_pandas(traded, pytestconfig):
    query = "SELECT max(period_start) FROM settlement"
    command = [sys.executable, "-X", "importtime", "-c", "from cli.main import main; main()"]
    done = subprocess.run(
        [*command, "sql", query, "-c", traded.config],
        cwd=pytestconfig.rootpath,
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert f"{DAY}T21:45:00Z" in done.stdout
    assert imported & {"duckdb", "prefect", "pandas"} == {"duckdb"}


def test_reprice_prints_what_changed(flexbid, traded, tmp_path):
    space = traded.copy(tmp_path / "copy")
    space.edit_config("[portfolio]", "[portfolio]\nretail_eur_mwh = 100")
    code, out, err = flexbid(
        "reprice", "--from", DAY, "--to", DAY, "-s", "passive", "-c", space.config
    )
    served_mwh = space.value(
        """SELECT sum(energy_mwh) FROM asset_results JOIN terms USING (strategy, delivery_day)
        WHERE asset = name AND strategy = 'passive' AND delivery_day = ?
            AND regexp_matches(settings, '"kind":"(load|shiftable)"')""",
        DAY,
    )
    assert (code, "1 settlements changed" in err) == (0, True)
    *cells, retail_eur, _bills, _grid = out.splitlines()[-1].split()
    assert cells[:4] == [str(DAY), "passive", "simulated", "repriced"]
    assert float(retail_eur) == pytest.approx(100 * served_mwh, abs=0.01)
