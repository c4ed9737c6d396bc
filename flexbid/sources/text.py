"""From a file's bytes to its text."""

import codecs
import re

from flexbid.errors import SourceError

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN = ("cp1252", "cp850", "mac_roman", "iso8859_15")
_EXPECTED = frozenset("áéíóúüñçàèòïãõâêôäößÁÉÍÓÚÜÑÇÄÖ€ºª°²·\xa0\u2013\u2014")
_MIXED = "utf-8 with stray bytes"
_UTF8_ACCENT = re.compile(rb"\xc3[\x80-\xbf]|\xe2\x82\xac")
_SAMPLE_BYTES = 65_536


def known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except LookupError:
        raise ValueError(f"{name!r} is not an encoding such as utf-8 or cp1252.") from None
    return name


def decode(content: bytes, file: str, encoding: str | None = None) -> str:
    """The text, without byte-order mark and with `\\n` ending its lines."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    encoding = marked or encoding or _wide(content) or _narrow(content)
    try:
        text = content.decode(encoding) if encoding != _MIXED else _decode_mixed(content)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise SourceError(
            f"{file}, line {line}: the text is not valid {encoding}. If the file is cut short or "
            "damaged, fetch it again; otherwise set encoding in [[sources]]."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise SourceError(
            f"{file}, line {line}: this is not text, or it is damaged. "
            "Save it as CSV, XLSX or Parquet, or set encoding in [[sources]]."
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _decode_mixed(content: bytes) -> str:
    """UTF-8 to which someone has added a line with a Windows editor."""
    return re.sub(
        "[\udc80-\udcff]",
        lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"),
        content.decode("utf-8", "surrogateescape"),
    )


def _wide(content: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, which shows in where the zero bytes fall."""
    head = content[:4096]
    zeros = tuple(head[lane::4].count(0) > len(head) / 8 for lane in range(4))
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }
    return patterns.get(zeros)


def _narrow(content: bytes) -> str:
    """Code pages agree on digits and separators, so a wrong choice can only garble a label."""
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        if _UTF8_ACCENT.search(content):
            return "utf-8" if error.reason == "unexpected end of data" else _MIXED
        sample = content[max(0, error.start - 1024) :][:_SAMPLE_BYTES]
    else:
        return "utf-8"
    # A table has too few letters for statistics, so the code pages of Iberia are tried first.
    accents = bytes(byte for byte in set(sample) if byte > 127)
    for name in _WESTERN:
        if set(accents.decode(name, "replace")) <= _EXPECTED:
            return name
    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=[*_WESTERN, "cp1250", "cp1251"]).best()
    return match.encoding if match else "latin-1"
