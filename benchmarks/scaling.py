"""Time and memory at ten times the days, assets, scenarios and stored history."""

from datetime import date, timedelta
from importlib.resources import files
from pathlib import Path

from benchmarks.harness import Usage, backfill, flexbid, report, scratch
from flexbid.demo.folder import MARKET_FILE
from flexbid.demo.synthetic import synthetic_market

_LAST = date(2026, 5, 17)
_DAYS = 12
_DEMO = files("flexbid.demo").joinpath("aggregator.toml").read_text()
_ONE_AUCTION = _DEMO.replace("[1, 2, 3]", "[1]")


def main() -> None:
    scenarios = (
        "\n[strategies.stochastic]\npaths = 10000\nprice_scenarios = 100\ndemand_scenarios = 200"
    )
    jobs = {
        f"{_DAYS} days, 5 assets, 1,000 paths kept as 10 x 20": _trade(_ONE_AUCTION, _DAYS),
        "ten times the days": _trade(_ONE_AUCTION, 10 * _DAYS),
        "ten times the assets": _trade(_more_assets(_ONE_AUCTION, 10), _DAYS),
        "ten times the paths and scenarios": _trade(_ONE_AUCTION + scenarios, _DAYS),
    }
    base = next(iter(jobs.values()))
    rows = [
        (job, u.seconds, u.seconds / base.seconds, u.peak_mb, u.peak_mb / base.peak_mb)
        for job, u in jobs.items()
    ]
    report("One worker, without start-up", ["job", "seconds", "factor", "peak_mb", "factor"], rows)
    rows = [(years, *vars(_one_day(years)).values()) for years in (1.5, 10)]
    report("`flexbid run` on a full warehouse", ["years", "seconds", "peak_mb"], rows)


def _write(folder: Path, config: str, days: int) -> None:
    (folder / "flexbid.toml").write_text(config)
    table = synthetic_market(_LAST - timedelta(days), _LAST)
    table.to_csv(folder / MARKET_FILE, date_format="%Y-%m-%dT%H:%M:%SZ")


def _trade(config: str, days: int) -> Usage:
    with scratch() as folder:
        _write(folder, config, 200)
        flexbid(folder, "ingest")
        usage, start_up = (  # The second time there is nothing to do.
            backfill(folder, _LAST - timedelta(days - 1), _LAST, "stochastic", workers=1)
            for _ in range(2)
        )
    return Usage(usage.seconds - start_up.seconds, usage.peak_mb)


def _more_assets(config: str, times: int) -> str:
    """Copies that differ a little, so that the solver cannot merge them."""
    first, end = config.index("[[assets]]"), config.index("[[sources]]")
    copies = [
        config[first:end]
        .replace('name = "', f'name = "{n}-')
        .replace("efficiency = 0.94", f"efficiency = {0.94 - n / 200}")
        .replace("daily_energy_mwh = 8.0", f"daily_energy_mwh = {8 - n / 5}")
        for n in range(times)
    ]
    head = (
        config[:first]
        .replace("_mw = 7.0", f"_mw = {7 * times}")
        .replace("_mw = 3.0", f"_mw = {3 * times}")
    )
    return head + "".join(copies) + config[end:]


def _one_day(years: float) -> Usage:
    """Both warehouses hold all the history that a forecast reads."""
    days = round(365 * years)
    # The synthetic market has had quarter-hours all along.
    quarter_hours = "".join(
        f"\n[[market.{name}]]\nperiod_minutes = 15\n"
        for name in ("settlement", "day_ahead", "intraday")
    )
    with scratch() as folder:
        _write(folder, _ONE_AUCTION + quarter_hours, days)
        backfill(folder, _LAST - timedelta(days), _LAST - timedelta(3), "passive")
        runs = [flexbid(folder, "run", "--day", _LAST - timedelta(ago)) for ago in range(3)]
    return sorted(runs, key=lambda usage: usage.seconds)[1]
