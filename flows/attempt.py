"""One more try at a live step, in a process of its own: `python -m flows.attempt`.

The arguments are the configuration, the step, the auction and the day. After them, `alone` runs it
with no Prefect server and prints its events, for the caller to pass on.
"""

import json
import sys
from datetime import date

from flexbid.errors import FlexbidError
from flows import server


def main(config_path: str, step: str, auction: str, day: str, *options: str) -> None:
    if "alone" in options:
        server.warm_up(anyway=True)
    from flows import events, live  # While the private API starts.

    is_alone = "alone" in options or not server.answers()
    if is_alone:
        events.listeners.append(lambda event: print(json.dumps(event), flush=True))
    with server.prefect_api(no_server=is_alone):
        live.do(config_path, step, auction, date.fromisoformat(day))


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except FlexbidError as error:
        sys.exit(str(error))
