"""Which hosts and folders a live decision may leave for."""

import os
from ipaddress import ip_address
from pathlib import Path

from flexbid import clock
from flexbid.errors import OutputError


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_host(host: str, *, online: bool) -> None:
    if is_loopback(host):
        return
    _refuse_in_rehearsal(f"{host} is not on this machine")
    if not online:
        raise OutputError(
            f"{host} is not on this machine. Set online = true in [http] to allow it."
        )


def check_folder(folder: Path, home: Path) -> None:
    """A rehearsal's copy of a configuration still names the real drop folder."""
    if not folder.is_relative_to(home.resolve()):
        _refuse_in_rehearsal(f"{folder} is outside the configuration's folder")


def _refuse_in_rehearsal(why: str) -> None:
    if os.environ.get(clock.CLOCK_VARIABLE):
        raise OutputError(
            f"{why}, and a rehearsal never reaches that far. "
            f"Name a stand-in, or unset {clock.CLOCK_VARIABLE}."
        )
