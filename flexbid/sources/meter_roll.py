"""The meters that an entry has ever read, by series. Without one of them a total is too low.

Nothing else can rebuild this, so it is kept twice: as `seen.json`, and in a file that is named
after its content. It only grows, so the union of the copies is right even if one is outdated.
"""

import json
from pathlib import Path

from flexbid.errors import SourceError
from flexbid.sources.services.raw import Shelf, checksum

Seen = dict[str, list[str]]


class Roll:
    def __init__(self, folder: Path) -> None:
        self._shelf = Shelf(folder)

    def read(self, warnings: list[str]) -> Seen:
        copies = self._copies()
        damaged = [self._shelf.folder / f"{n}.json" for n, seen in copies.items() if seen is None]
        if damaged and len(damaged) == len(copies):
            raise SourceError(
                f"{damaged[0]}: this list of the meters seen so far is damaged, so a total could "
                "be too low and none is stored. Restore it from a backup, or list every meter "
                "under meters in [[sources]] and delete its folder."
            )
        warnings += [f"{path}: it is damaged, and is rebuilt from its copy." for path in damaged]
        return _union(list(copies.values()))

    def add(self, seen: Seen) -> None:
        copies = self._copies()
        seen = _union([seen, *copies.values()])
        names = (f"seen-{checksum(json.dumps(seen).encode())}", "seen")
        for name in names:
            if copies.get(name) != seen:
                self._shelf.note(name, seen)
        for name in copies.keys() - names:
            (self._shelf.folder / f"{name}.json").unlink(missing_ok=True)

    def _copies(self) -> dict[str, Seen | None]:
        copies = {}
        for path in sorted(self._shelf.folder.glob("seen*.json")):
            seen = self._shelf.recall(path.stem, Seen)
            if seen is not None or path.exists():  # Another process may just have replaced it.
                copies[path.stem] = seen
        return copies


def _union(copies: list[Seen | None]) -> Seen:
    whole = [seen for seen in copies if seen]
    return {
        series: sorted({meter for seen in whole for meter in seen.get(series, ())})
        for series in sorted({series for seen in whole for series in seen})
    }
