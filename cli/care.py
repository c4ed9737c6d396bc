"""Commands that look after the warehouse."""

from pathlib import Path
from typing import Annotated

import typer

from cli.options import ConfigPath
from cli.terminal import say
from flexbid.config.file import DEFAULT_FILE, warehouse_folder
from flexbid.errors import WarehouseError
from warehouse.layout import Layout


def check(config: ConfigPath = DEFAULT_FILE) -> None:
    """Verify the warehouse's files and audit its accounts. Exit 0 when it is sound."""
    from schemas.tables import RUNS, SERIES
    from warehouse.audit import audit
    from warehouse.database import database_fault, keep_database
    from warehouse.inspection import inspect
    from warehouse.repairs import spare_fault

    layout = _existing(config)
    found = inspect(layout, thorough=True)
    entries, problems = found.manifest.current, list(found.damage.values())
    lost = [entry for entry in found.manifest.entries if entry.lost]
    notes = [f"{path} is not a committed file, and nothing reads it." for path in found.strays]
    notes += [f"{entry.path} was written off, with {entry.rows:,} rows." for entry in lost]
    notes += filter(None, [spare_fault(layout)])
    if unsealed := sum(not entry.sha256 for entry in entries):
        notes.append(f"{unsealed} files are of format 1, which kept no checksums.")
    try:
        keep_database(layout)
        problems += filter(None, [database_fault(layout)])
    except WarehouseError as error:
        notes.append(f"{layout.database} was not checked. {error}")
    months = set(found.manifest.parts(RUNS.name))
    unsound = months & {entry.part for entry in found.damage if entry.table != SERIES.name}
    days, contradictions = audit(layout.root, sorted(months - unsound))
    problems += [f"{text} Run `flexbid settle`, or `run` for that day." for text in contradictions]
    notes += [f"The accounts of {month} were not audited." for month in sorted(unsound)]
    for level, texts in (("problem", problems), ("note", notes)):
        for text in texts:
            print(f"{level}: {text}")
    size_mb = sum(entry.size for entry in entries) / 1e6
    print(
        f"{'Not sound' if problems else 'Sound'}: checked {len(entries):,} files "
        f"({size_mb:,.1f} MB) and the accounts of {days:,} settled days."
    )
    raise typer.Exit(1 if problems else 0)


def backup(
    folder: Annotated[Path, typer.Argument(help="A new folder, or an earlier backup to update.")],
    config: ConfigPath = DEFAULT_FILE,
) -> None:
    """Make a consistent copy of the warehouse. It is safe while runs go on."""
    from warehouse.backup import back_up

    made = back_up(_existing(config), folder.absolute())
    say(
        f"{folder} holds commit {made.commit}: {made.files:,} files, of which "
        f"{made.copied_bytes / 1e6:,.1f} MB were new. To restore it, copy it to where the "
        "warehouse was. Back up the configuration and your source files too."
    )


def repair(
    source: Annotated[
        Path | None, typer.Option("--from", help="A backup to take damaged files from.")
    ] = None,
    accept_loss: Annotated[
        bool, typer.Option("--accept-loss", help="Go on without what cannot be mended.")
    ] = False,
    config: ConfigPath = DEFAULT_FILE,
) -> None:
    """Put back or rebuild what is damaged, move stray files aside, and check the result."""
    from cli.trade import flows_ready
    from flexbid.config.model import load_config
    from warehouse.repairs import mend_bookkeeping

    for done in mend_bookkeeping(Layout(_folder(config))):
        say(done)
    with flows_ready(config, no_server=True):
        from flows.repair import repair as mend

        mend(load_config(config), source and source.absolute(), accept_loss, say)
    check(config)


def _existing(config: Path) -> Layout:
    layout = Layout(_folder(config))
    layout.check_format()
    return layout


def _folder(config: Path) -> Path:
    root = warehouse_folder(config)
    if not (root.is_dir() and any(root.iterdir())):
        raise WarehouseError(f"There is no warehouse at {root} yet. Run `flexbid ingest` first.")
    return root
