"""Asking OMIE for a day's file: by its name, or out of its year's archive."""

import re
from collections.abc import Iterator

from flexbid.errors import SourceError
from flexbid.market.names import AUCTIONS
from flexbid.sources import limits
from flexbid.sources.archive import unpack
from flexbid.sources.publishers.catalog import OMIE_FIRST_DAILY_FILE, OMIE_FIRST_DAY
from flexbid.sources.services.clients import NeverError, Replies, has_data
from flexbid.sources.services.http import Http, OutOfTimeError, UnavailableError
from flexbid.sources.services.schedule import Job, Need

_REVISIONS_PROBED = 3
_HTML = re.compile(rb"<!doctype html|<html", re.IGNORECASE)
_MEMBER = re.compile(r"/(marginalp[di]bc_\d{8,10})\.(\d+)$")

_Archive = dict[str, tuple[str, bytes]]
"""The name and content of the highest revision, by the name without a revision."""


class OmieClient:
    """For one round of fetching, in which each archive is downloaded once."""

    def __init__(self, http: Http, this_year: int) -> None:
        self._http, self._this_year = http, this_year
        self._archives: dict[str, _Archive | SourceError] = {}

    def ask(self, job: Job, held_revision: int) -> Replies:
        day, session = job.first, AUCTIONS.index(job.feed.item)
        if day < OMIE_FIRST_DAY:
            raise NeverError
        parent = "marginalpibc" if session else "marginalpdbc"
        stem = f"{parent}_{day:%Y%m%d}" + (f"{session:02}" if session else "")
        if day >= OMIE_FIRST_DAILY_FILE:
            if file := self._daily(parent, stem, held_revision):
                yield file
                return
            # Later years may be moved into archives too.
            if job.need != Need.HISTORY or day.year >= self._this_year:
                return
        archive = self._archive(parent, day.year)
        if stem in archive:
            yield archive[stem]
        elif archive:
            raise NeverError

    def _daily(self, parent: str, stem: str, held_revision: int) -> tuple[str, bytes] | None:
        saw_page = False
        # A correction removes the earlier file, so a 404 says nothing about higher revisions.
        higher = range(held_revision + 1, max(held_revision, 1) + _REVISIONS_PROBED + 1)
        # The file that is held may also have been rewritten under its name.
        for revision in filter(None, (*higher, held_revision)):
            name = f"{stem}.{revision}"
            reply = self._http.get("", {"parents": parent, "filename": name})
            if reply.status == 200 and _HTML.search(reply.content[:500]):
                saw_page = True
            elif has_data(reply):
                return name, reply.content
        if saw_page and not held_revision:
            raise SourceError(f"a web page came in place of {stem}. If it lasts, check url.")
        return None

    def _archive(self, parent: str, year: int) -> _Archive:
        name = f"{parent}_{year}.zip"
        if name not in self._archives:
            try:
                members = sorted(self._members(parent, name))
                self._archives[name] = {s: (f"{s}.{n}", content) for s, n, content in members}
            except (OutOfTimeError, UnavailableError):
                raise
            except SourceError as error:
                self._archives[name] = error
        if isinstance(archive := self._archives[name], SourceError):
            raise archive
        return archive

    def _members(self, parent: str, name: str) -> Iterator[tuple[str, int, bytes]]:
        reply = self._http.get("", {"parents": parent, "filename": name})
        if not has_data(reply):
            return
        if not reply.content.startswith(b"PK"):
            raise SourceError(f"what came as {name} is no ZIP file. If it lasts, check url.")
        for path, content in unpack(reply.content, name, limits.MAX_OMIE_YEAR_BYTES):
            if member := _MEMBER.search(path.lower()):
                yield member[1], int(member[2]), content
