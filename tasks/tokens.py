"""Finding the token of a service or an output."""

import os

from flexbid.errors import SourceError
from flexbid.sources.settings import Source


def token_of(source: Source) -> str:
    return read_token(source.token_env or f"{source.label.upper()}_TOKEN", source.token_block)


def read_token(variable: str, block: str | None) -> str:
    if token := os.environ.get(variable):
        return token
    if block is None:
        raise SourceError(
            f"there is no token. Put it in the environment variable {variable}, or name a "
            "Prefect Secret block in token_block."
        )
    from prefect.blocks.system import Secret

    try:
        return str(Secret.load(block, _sync=True).get())  # type: ignore
    except Exception as error:  # Its text could quote the block, so only its kind is told.
        raise SourceError(
            f"the Secret block {block!r} cannot be loaded ({type(error).__name__}). "
            f"Create it on the Prefect server, or set {variable}."
        ) from None
