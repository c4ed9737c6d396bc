"""Keeping a user's SQL from writing into the warehouse folder."""

import re
from pathlib import Path

import duckdb

from flexbid.errors import FlexbidError

_PIECE = re.compile(r"""'((?:[^']|'')*)'|"((?:[^"]|"")*)"|([()]|[^\s();]+)|;""")
_FILLERS = {"database", "if", "not", "exists", "or", "replace", "from"}


def refuse_writes_to(root: Path, sql: str) -> None:
    for target in _targets(sql):
        if target is None:
            raise FlexbidError("Give the file to write as plain text, such as TO 'result.csv'.")
        path = Path(target.removeprefix("file://").removeprefix("duckdb:")).expanduser().resolve()
        # DuckDB may first empty a folder that it is given.
        if path.is_relative_to(root.resolve()) or root.resolve().is_relative_to(path):
            raise FlexbidError(
                f"Writing to {target} could reach into the warehouse, which only Flexbid's own "
                "steps change. Name a file or a folder beside it."
            )


def _targets(sql: str) -> list[str | None]:
    """What each COPY, EXPORT and ATTACH writes to. None if that is an expression."""
    targets: list[str | None] = []
    encoded, depth, waiting, is_next = sql.encode(), 0, "", False
    for offset, kind in duckdb.tokenize(sql):
        piece = _PIECE.match(encoded[offset:].decode(errors="ignore"))
        if piece is None:
            continue
        word = (piece[3] or "").lower()
        keyword = re.split(r"\W", word)[0] if kind == duckdb.token_type.keyword else ""
        if is_next and keyword not in _FILLERS:
            if waiting == "export" and kind != duckdb.token_type.string_const and word != "(":
                continue  # The name of a database, or TO.
            text = piece[1] or piece[2] or piece[3] or ""
            targets.append(None if word == "(" or "$" in word else text.replace("''", "'"))
            waiting, is_next = "", False
        depth += (word == "(") - (word == ")")
        if piece[0] == ";":
            waiting, is_next = "", False
        elif depth == 0 and not waiting and keyword in ("copy", "export", "attach"):
            waiting, is_next = keyword, keyword != "copy"
        elif depth == 0 and waiting == "copy" and keyword == "to":
            is_next = True
    return targets
