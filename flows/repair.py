"""Mending a damaged warehouse: from a backup, by doing steps again, or by writing files off."""

from collections.abc import Callable
from pathlib import Path
from uuid import uuid4

from flexbid.config.model import Config
from flows.batch import Batch, work_through
from warehouse import repairs
from warehouse.inspection import inspect
from warehouse.layout import Layout
from warehouse.ledger import Ledger, StepKey
from warehouse.manifest import Entry
from warehouse.rebuilding import QUESTIONS, REBUILT_BY


def repair(
    config: Config, backup: Path | None, accept_loss: bool, say: Callable[[str], None]
) -> None:
    """The caller has mended the bookkeeping, without which no step can start."""
    layout = Layout(config.warehouse)
    found = inspect(layout, thorough=True)
    for done in repairs.clear_strays(layout, found):
        say(done)
    lost = [entry for entry in found.manifest.entries if entry.lost]
    for done in repairs.put_back(layout, [*found.damage, *lost], backup) if backup else ():
        say(done)
    if returned := [entry for entry in lost if entry.fault(layout.root, thorough=True) is None]:
        repairs.write_off(layout, returned, lost=False)
        say(f"Took back {', '.join(entry.path for entry in returned)}.")
    damaged = [entry for entry in found.damage if entry.fault(layout.root, thorough=True)]
    derived = [entry for entry in damaged if entry.table in REBUILT_BY]
    if accept_loss:
        _write_off(layout, [entry for entry in damaged if entry not in derived], say)
    elif len(derived) < len(damaged):
        return  # The steps would need what is missing.
    for month in sorted({entry.part for entry in derived}):
        lacking = _rebuild(config, month, frozenset(entry.path for entry in derived), say)
        for table in sorted({entry.table for entry in derived if entry.part == month}):
            own = [entry for entry in derived if (entry.table, entry.part) == (table, month)]
            left = sorted({k.delivery_day for k in lacking if k.step in REBUILT_BY[table]})
            if not left:
                repairs.write_off(layout, own)
                say(
                    f"Withdrew the answers in {table} of {month}. Ask again with `flexbid study`."
                    if REBUILT_BY[table][0] in QUESTIONS
                    else f"Rebuilt {table} of {month}."
                )
            elif accept_loss:
                _write_off(layout, own, say)
            else:
                days = ", ".join(map(str, left))
                say(f"Cannot rebuild {table} of {days}. --accept-loss goes on without.")


def _write_off(layout: Layout, entries: list[Entry], say: Callable[[str], None]) -> None:
    repairs.write_off(layout, entries)
    for entry in entries:
        say(f"Wrote off {entry.path}, with {entry.rows:,} rows.")


def _rebuild(
    config: Config, month: str, paths: frozenset[str], say: Callable[[str], None]
) -> list[StepKey]:
    """Return the steps that still lack rows. Until none does, the files stay listed as damaged."""
    steps = {step for path in paths for step in REBUILT_BY[Entry(path).table]}

    def lacking() -> list[StepKey]:
        ledger = Ledger(Layout(config.warehouse, paths), month)
        runs = (r for r in ledger.all_current() if r.key.step in steps and r.status != "withdrawn")
        return [run.key for run in runs if ledger.is_void(run)]

    if days := tuple(sorted({key.delivery_day for key in lacking()})):
        span = days[0], days[-1]
        batch = Batch(
            str(config.path), uuid4().hex, days, span, (), accounts_only=True, rebuilding=paths
        )
        for failure in work_through(batch).failures:
            say(failure)
    return lacking()
