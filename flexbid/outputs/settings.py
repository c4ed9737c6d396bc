"""An `[[outputs]]` entry."""

import re
from pathlib import Path
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, model_validator

from flexbid.settings import Settings

Content = Literal["orders", "plans", "setpoints"]

_TOKEN_KEYS = ("token_env", "token_block", "token_header")


class OutputSettings(Settings):
    name: str = Field(pattern=r"^[A-Za-z][A-Za-z0-9_-]*$")
    """What the record and alerts call it. Under a new name, what is current is sent again."""
    deliver: tuple[Content, ...] = Field(("orders", "plans", "setpoints"), min_length=1)
    """Which of `orders`, `plans` and `setpoints` it gets."""
    folder: str | None = Field(None, min_length=1)
    """The folder that gets one file for each message. Its parent must exist."""
    url: str | None = None
    """The address that each message is posted to, in place of `folder`."""
    format: Literal["json", "csv"] = "json"
    """`json` or `csv`."""
    token_env: str | None = None
    """The environment variable with the receiver's token."""
    token_block: str | None = Field(None, min_length=1)
    """The Prefect Secret block with the token, used when that variable is not set."""
    token_header: str | None = Field(None, pattern=r"^[A-Za-z][A-Za-z0-9-]*$")
    """The header that carries the bare token, if not `Authorization: Bearer`."""
    timeout_seconds: float = Field(5, gt=0, le=120)
    """The longest wait for the receiver."""
    retries: int = Field(2, ge=0, le=10)
    """How often a new message is repeated at once. After that, each later run tries once."""
    backoff_seconds: float = Field(1, ge=0, le=60)
    """The wait before the first of those retries, which doubles each time."""
    budget_seconds: float = Field(20, gt=0, le=300)
    """The longest that one run spends on this output."""
    max_attempts: int = Field(500, ge=1)
    """The attempts after which a message is abandoned, though it has not expired."""

    @property
    def has_token(self) -> bool:
        return bool(self.token_env or self.token_block)

    def place(self, home: Path) -> Path | None:
        """Its folder, given that of the configuration."""
        return (home / Path(self.folder).expanduser()).resolve() if self.folder else None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.folder is None) == (self.url is None):
            raise ValueError("set either folder or url.")
        if self.url is None:
            if unused := [key for key in _TOKEN_KEYS if getattr(self, key)]:
                raise ValueError(f"{unused[0]} has no meaning for a folder. Remove it.")
            return self
        url = urlsplit(self.url)
        is_plain = url.hostname and url.port != 0 and not (url.query or "@" in url.netloc)
        if url.scheme not in ("http", "https") or not is_plain:
            raise ValueError("url must be http(s)://host/path, with no query or credentials.")
        # Not a pattern, whose error would quote a token that was pasted here.
        if self.token_env is not None and not re.fullmatch(r"[A-Za-z_]\w*", self.token_env):
            raise ValueError("token_env must be the name of a variable, not the token itself.")
        if self.token_header and not self.has_token:
            raise ValueError("token_header needs a token. Set token_env or token_block.")
        return self
