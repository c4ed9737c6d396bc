"""The configuration file as plain TOML. Commands that only query need no more than this."""

import tomllib
from pathlib import Path
from typing import Any

from flexbid.errors import ConfigError

DEFAULT_FILE = Path("flexbid.toml")
DEFAULT_WAREHOUSE = "data"


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except FileNotFoundError:
        raise ConfigError(
            f"{path} does not exist. Run `flexbid init` to write one, or name another with -c."
        ) from None
    except UnicodeError:
        raise ConfigError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (OSError, tomllib.TOMLDecodeError) as error:
        raise ConfigError(f"{path} cannot be read: {error}") from None


def warehouse_folder(path: Path) -> Path:
    folder = read_toml(path).get("warehouse", DEFAULT_WAREHOUSE)
    if not isinstance(folder, str):
        raise ConfigError(f'{path}: warehouse must be the path of a folder, such as "data".')
    return (path.absolute().parent / Path(folder).expanduser()).resolve()
