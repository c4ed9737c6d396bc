"""The requests of ENTSO-E and ESIOS. A client yields the name and content of its replies."""

import re
from collections.abc import Iterator
from datetime import timedelta

from flexbid.errors import SourceError
from flexbid.sources.publishers.catalog import ENTSOE_AREA_KEYS, ENTSOE_QUERIES
from flexbid.sources.publishers.entsoe import AREAS, count_time_series, is_entsoe, read_entsoe
from flexbid.sources.publishers.zones import IMBALANCE_AREAS, zone_of
from flexbid.sources.services.feed import Feed
from flexbid.sources.services.http import Http, Reply
from flexbid.sources.services.schedule import Job

_PAGE_SIZE = 100
_LAST_OFFSET = 4800
_TOO_LONG = re.compile(rb"larger than maximum allowed period|exceeds allowed limit", re.IGNORECASE)

Replies = Iterator[tuple[str, bytes]]


class TooLongError(SourceError):
    """The service wants a shorter range of days."""


class NeverError(Exception):
    """The service will never have these days."""


def ask_entsoe(http: Http, job: Job, token: str) -> Replies:
    query = ENTSOE_QUERIES[job.feed.item]
    kind = query["documentType"]
    start, end = job.feed.span(job.first, job.last)
    query = query | dict.fromkeys(ENTSOE_AREA_KEYS[kind], _area(job.feed, kind))
    query |= {"periodStart": f"{start:%Y%m%d%H%M}", "periodEnd": f"{end:%Y%m%d%H%M}"}
    for offset in range(0, _LAST_OFFSET + 1, _PAGE_SIZE):
        page = {"offset": str(offset)} if kind == "A44" else {}
        reply = http.get("", query | page | {"securityToken": token}, has_token=True)
        name = f"{kind}.{'zip' if reply.content.startswith(b'PK') else 'xml'}"
        if reply.status == 400 and _TOO_LONG.search(reply.content):
            raise TooLongError("even one day is refused as too long. Check the service's status.")
        # "No data" also comes under an error status, and a rejection gives its reason.
        if reply.status != 200 and is_entsoe(reply.content):
            read_entsoe(reply.content, name)
            return
        if not has_data(reply):
            return
        yield name, reply.content
        if not page or count_time_series(reply.content, name) < _PAGE_SIZE:
            return
    raise SourceError("the pages of prices do not end. A later run tries again.")


def _area(feed: Feed, kind: str) -> str:
    zone = zone_of(feed.market.settings.zone)
    if feed.source.eic:
        return feed.source.eic
    if zone not in AREAS:
        raise SourceError(
            f"ENTSO-E's code for the zone {zone} is not known. "
            "Set eic in [[sources]], or correct market.zone."
        )
    return IMBALANCE_AREAS[zone][0] if kind == "A85" and zone in IMBALANCE_AREAS else AREAS[zone]


def ask_esios(http: Http, job: Job, token: str) -> Replies:
    start, end = job.feed.span(job.first, job.last)
    # The end is inclusive. No time_trunc, which would add up the prices of an hour's quarters.
    query = {
        "start_date": f"{start:%Y-%m-%dT%H:%M:%SZ}",
        "end_date": f"{end - timedelta(seconds=1):%Y-%m-%dT%H:%M:%SZ}",
        "geo_ids[]": str(job.feed.source.geo_id),
    }
    accept = "application/json; application/vnd.esios-api-v1+json"
    headers = {"x-api-key": token, "Accept": accept}
    reply = http.get(f"/indicators/{job.feed.item}", query, headers, has_token=True)
    if has_data(reply):
        yield f"{job.feed.item}.json", reply.content


def has_data(reply: Reply) -> bool:
    if reply.status not in (200, 204, 404):
        raise SourceError(f"the request was rejected (HTTP {reply.status}). Check the entry.")
    return reply.status == 200 and bool(reply.content.strip())
