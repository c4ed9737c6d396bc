"""Storing a study's rows, with its settings and its notes."""

from collections.abc import Callable, Mapping, Sequence

from flexbid.settings import Settings
from schemas import tables
from schemas.tables import Table
from warehouse import rows
from warehouse.desk import Desk, Output
from warehouse.fingerprint import fingerprint

Answer = tuple[Mapping[Table, Sequence[rows.Row]], Sequence[str]]
"""Rows, and notes on what is left out or assumed."""
_NO_TERMS: Answer = {}, ["A day that format 1 settled has no terms, and is left out."]


def answer(
    desk: Desk, step: str, settings: Settings, work: Callable[[], Answer], more: object
) -> None:
    def output() -> Output:
        found, notes = _NO_TERMS if desk.lacks_terms else work()
        said = [f"Settings: {settings.model_dump_json(exclude_none=True)}", *dict.fromkeys(notes)]
        noted = [{"step": step, "entry": number, "note": note} for number, note in enumerate(said)]
        return Output({**found, tables.STUDY_NOTES: noted})

    if runs := [run.run_id for name in ("deliver", "settle") if (run := desk.done(name, None))]:
        desk.perform(desk.key(step, None), fingerprint(settings, runs, more), output)


def columns(found: Sequence[rows.Row]) -> list[rows.Row]:
    return [{name: [row[name] for row in found] for name in found[0]}] if found else []
