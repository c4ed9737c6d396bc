"""Polite, bounded HTTP that stays on this machine unless it is told otherwise."""

import math
import time
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cache
from ipaddress import ip_address
from threading import Thread

import httpx

from flexbid import clock
from flexbid.errors import SourceError
from flexbid.sources.services.secrets import mask, mask_reply
from flexbid.sources.settings import HttpSettings

_MAX_REDIRECTS = 5
_MAX_REPLY_BYTES = 256 * 2**20
MAX_RETRY_AFTER_S = 6 * 3600  # One wrong header must not silence a service for days.
_ssl_context = cache(httpx.create_ssl_context)


class UnavailableError(SourceError):
    """The service is not worth another call in this run."""

    def __init__(self, message: str, retry_after_s: float = 0) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class Budget:
    """The time to a deadline. It runs out in real seconds even if the product's clock stands."""

    def __init__(self, deadline: datetime | None) -> None:
        self._deadline = deadline
        self._end_s = time.monotonic() + self._on_clock_s()

    def left_s(self) -> float:
        return min(self._end_s - time.monotonic(), self._on_clock_s())

    def cancel(self) -> None:
        self._end_s = -math.inf

    def _on_clock_s(self) -> float:
        return (self._deadline - clock.now()).total_seconds() if self._deadline else math.inf


class OutOfTimeError(SourceError):
    """The deadline has come."""


@dataclass(frozen=True)
class Reply:
    status: int
    content: bytes
    headers: httpx.Headers


def is_loopback(url: httpx.URL) -> bool:
    try:
        return ip_address(url.host).is_loopback
    except ValueError:
        return url.host == "localhost"


def check_allowed(url: httpx.URL, settings: HttpSettings) -> None:
    if not settings.online and not is_loopback(url):
        raise UnavailableError(
            f"{url.host} is not on this machine, so nothing was fetched. "
            "Set online = true in [http] to allow it."
        )


class Http:
    """The calls to one service."""

    def __init__(
        self,
        url: str,
        settings: HttpSettings,
        budget: Budget,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        self._url, self._settings, self._budget = httpx.URL(url), settings, budget
        self._next_call_s = 0.0
        self._client = httpx.Client(
            transport=transport,
            verify=_ssl_context(),
            trust_env=settings.online and not is_loopback(self._url),  # A proxy is another host.
            headers={"User-Agent": "flexbid"},
        )

    def close(self) -> None:
        self._client.close()

    def get(
        self,
        path: str,
        query: Mapping[str, str],
        headers: Mapping[str, str] | None = None,
        has_token: bool = False,
    ) -> Reply:
        """The first reply that a retry would not change, with tokens masked."""
        url = self._url.copy_with(path=self._url.path.rstrip("/") + path or "/", params=query)
        for attempt in range(self._settings.retries + 1):
            asked_s = 0.0
            try:
                reply = self._follow(url, headers or {}, has_token)
            except (httpx.RequestError, httpx.InvalidURL) as error:
                cause = f"{type(error).__name__}: {mask(str(error))}"
            else:
                if reply.status in (401, 403):
                    remedy = "Check the token." if has_token else "Check url."
                    raise UnavailableError(f"access was denied (HTTP {reply.status}). {remedy}")
                if reply.status not in (408, 429) and reply.status < 500:
                    content = mask_reply(reply.content) if has_token else reply.content
                    return Reply(reply.status, content, reply.headers)
                cause, asked_s = f"HTTP {reply.status}", retry_after_s(reply.headers)
            longest_s = self._settings.max_wait_seconds
            wait_s = max(asked_s, min(self._settings.backoff_seconds * 2**attempt, longest_s))
            if wait_s > longest_s or wait_s >= self._budget.left_s():
                break
            self._next_call_s = max(self._next_call_s, time.monotonic() + wait_s)
        raise UnavailableError(
            f"{url.host} failed ({cause}) on attempt {attempt + 1}. A later run tries again; "
            "if it lasts, check url and the service's status.",
            asked_s,
        )

    def _follow(self, url: httpx.URL, headers: Mapping[str, str], has_token: bool) -> Reply:
        for _ in range(_MAX_REDIRECTS):
            check_allowed(url, self._settings)
            if has_token and url.scheme != "https" and not is_loopback(url):
                raise UnavailableError("the token would travel unencrypted. Use https in url.")
            reply = self._call(url, headers)
            if not (300 <= reply.status < 400 and "location" in reply.headers):
                return reply
            old, url = url, url.join(reply.headers["location"])
            if has_token and (old.scheme, old.netloc) != (url.scheme, url.netloc):
                raise UnavailableError(
                    f"it redirects to {mask(url.host)}, which is not given the token. "
                    "If the service has moved, correct url."
                )
        raise UnavailableError("it redirects without end. Check url.")

    def _call(self, url: httpx.URL, headers: Mapping[str, str]) -> Reply:
        pause_s = max(self._next_call_s - time.monotonic(), 0)
        if pause_s < self._budget.left_s():
            time.sleep(pause_s)
            pause_s = 0
        allowed_s = min(self._settings.timeout_seconds, self._budget.left_s() - pause_s)
        if allowed_s <= 0:
            raise OutOfTimeError
        # httpx times each read, so it would wait for ever on a trickle, or on a name look-up.
        # An executor is no help, as the process would wait for its threads before it exits.
        reply: Future[Reply] = Future()
        Thread(target=self._receive, args=(url, headers, allowed_s, reply), daemon=True).start()
        try:
            return reply.result(allowed_s)
        except TimeoutError:
            raise httpx.ReadTimeout(f"no whole reply within {allowed_s:.3g} s") from None
        finally:
            self._next_call_s = time.monotonic() + self._settings.pause_seconds

    def _receive(
        self, url: httpx.URL, headers: Mapping[str, str], allowed_s: float, reply: Future[Reply]
    ) -> None:
        end_s, content = time.monotonic() + allowed_s, bytearray()
        try:
            with self._client.stream("GET", url, headers=headers, timeout=allowed_s) as response:
                for chunk in response.iter_bytes():
                    content += chunk
                    if time.monotonic() > end_s:
                        raise TimeoutError
                    if len(content) > _MAX_REPLY_BYTES:
                        raise SourceError("the reply is larger than any real one. Check url.")
            reply.set_result(Reply(response.status_code, bytes(content), response.headers))
        except Exception as error:
            reply.set_exception(error)


def retry_after_s(headers: httpx.Headers) -> float:
    """The wait that a reply asks for, in seconds or as a date."""
    text = headers.get("retry-after", "").strip()
    if text.isdecimal():
        return min(float(text), MAX_RETRY_AFTER_S)
    if (until := _http_date(text)) is None:
        return 0
    # The server's own date is the better reference, as the two clocks may differ.
    since = _http_date(headers.get("date", "")) or clock.now()
    return min(max((until - since).total_seconds(), 0), MAX_RETRY_AFTER_S)


def _http_date(text: str) -> datetime | None:
    try:
        instant = parsedate_to_datetime(text)
    except ValueError:
        return None
    return instant if instant.tzinfo else instant.replace(tzinfo=UTC)
