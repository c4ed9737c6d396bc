"""Keeping tokens out of logs, messages and files, even when a server echoes them."""

import io
import logging
import zipfile
from urllib.parse import quote, quote_plus
from xml.sax.saxutils import escape

from flexbid.errors import SourceError
from flexbid.sources.archive import unpack

_MASK = "***"
_MIN_LENGTH = 8  # Masking anything shorter could alter the data.
_LOGGERS = ("httpx", "httpcore.http11", "httpcore.http2", "httpcore.connection", "httpcore.proxy")
_hidden: set[str] = set()


def hide(token: str) -> str:
    """Mask the token from now on, and return it without surrounding white space."""
    token = token.strip()
    if len(token) < _MIN_LENGTH or not (token.isascii() and token.isprintable()):
        raise SourceError("the token is too short or has stray characters. Copy it again.")
    _hidden.update({token, quote(token), quote(token, safe=""), quote_plus(token), escape(token)})
    for name in _LOGGERS:
        logging.getLogger(name).addFilter(_mask_record)
    return token


def mask(text: str) -> str:
    for secret in tuple(_hidden):
        text = text.replace(secret, _MASK)
    return text


def mask_reply(content: bytes) -> bytes:
    """The same bytes, unless they hold a token."""
    if not content.startswith(b"PK"):
        return _mask_bytes(content)
    members = unpack(content, "reply")
    masked = [(mask(name), _mask_bytes(member)) for name, member in members]
    if masked == members and _mask_bytes(content) == content:
        return content
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in masked:
            archive.writestr(name, member)
    return packed.getvalue()


def _mask_bytes(content: bytes) -> bytes:
    return mask(content.decode("latin-1")).encode("latin-1")


def _mask_record(record: logging.LogRecord) -> bool:
    record.msg, record.args = mask(record.getMessage()), ()
    return True
