"""Posting a message over HTTP."""

from collections.abc import Callable
from functools import cache

import httpx

from flexbid.errors import OutputError
from flexbid.outputs import reach
from flexbid.outputs.message import MEDIA_TYPES
from flexbid.outputs.settings import OutputSettings
from flexbid.sources.services.http import retry_after_s
from flexbid.sources.services.secrets import hide, mask

_QUOTED_CHARACTERS = 200
_ssl_context = cache(httpx.create_ssl_context)


class BusyError(OutputError):
    """The same request may succeed in a moment."""

    def __init__(self, message: str, wait_s: float = 0) -> None:
        super().__init__(message)
        self.wait_s = wait_s


def post(
    output: OutputSettings,
    key: str,
    body: bytes,
    token: Callable[[], str],
    *,
    online: bool,
    timeout_s: float,
) -> None:
    url = httpx.URL(output.url or "")
    reach.check_host(url.host, online=online)
    is_local = reach.is_loopback(url.host)
    headers = {
        "User-Agent": "flexbid",
        "Content-Type": MEDIA_TYPES[output.format],
        "Accept-Encoding": "identity",
        "Idempotency-Key": key,
    }
    if output.has_token:
        if url.scheme != "https" and not is_local:
            raise OutputError("the token would travel unencrypted. Use https in url.")
        secret, name = hide(token()), output.token_header
        headers[name or "Authorization"] = secret if name else f"Bearer {secret}"
    try:
        with (
            # A proxy is another host.
            httpx.Client(verify=_ssl_context(), trust_env=not is_local) as client,
            client.stream("POST", url, content=body, headers=headers, timeout=timeout_s) as reply,
        ):
            if not reply.is_success:
                raise _refusal(url.host, reply)
    except httpx.RequestError as error:
        raise BusyError(
            f"{url.host} did not answer ({type(error).__name__}: {mask(str(error))}). "
            "Check url and the receiver."
        ) from None


def _refusal(host: str, reply: httpx.Response) -> OutputError:
    status = reply.status_code
    answered = f"{host} answered HTTP {status}"
    if status in (408, 409, 425, 429) or status >= 500:
        return BusyError(f"{answered}. Check the receiver.", retry_after_s(reply.headers))
    if status in (401, 403):
        return OutputError(f"{answered}: access was denied. Check the token.")
    if status < 400:
        return OutputError(f"{answered}, and no redirect is followed. Put the new address in url.")
    # Masked before it is cut, or the start of an echoed token would be left.
    said = mask(next(reply.iter_text(50 * _QUOTED_CHARACTERS), ""))[:_QUOTED_CHARACTERS]
    quoted = f" ({said.strip()!r})" if said.strip() else ""
    return OutputError(f"{answered}{quoted}. Check url and format.")
