"""Seeing each live step through, whatever becomes of its scheduled run or of the server."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import dataclass, field
from math import inf

from flexbid import clock
from flexbid.config.model import Config, load_config
from flexbid.errors import FlexbidError
from flows import events
from flows.deployments import deployment_name
from flows.events import Event
from flows.runner import Runner
from warehouse.duties import START_S, Duty, Owed, is_trading, owed

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 2.0, 60.0
_TRIES_WITH_SERVER = 2  # One that answers may still be what stops a run.


@dataclass
class _Watch:
    since_s: float = field(default_factory=time.monotonic)
    tries: int = 0
    next_try_s: float = 0.0
    is_alerted: bool = False
    is_seen_through: bool = False
    """A run of its own ended well, so there is no more that one could do."""


class Keeper:
    """It goes by the calendar and the warehouse, and never waits for the server."""

    def __init__(self, config: Config, runner: Runner) -> None:
        self._config, self._runner = config, runner
        self._watches: dict[Duty, _Watch] = {}
        self._children: set[subprocess.Popen[str]] = set()
        self._config_stamp, self._is_stopping = self._stamp(), False

    @property
    def config(self) -> Config:
        return self._config

    def look(self) -> None:
        self._reload()
        now = clock.now()
        due = owed(self._config, now)
        self._watches = {duty: w for duty, w in self._watches.items() if now < duty.until}
        for each in due:
            watch = self._watches.setdefault(each.duty, _Watch())
            if why := self._trouble(each, watch):
                self._see_to(each, watch, why)

    def stop(self) -> None:
        self._is_stopping = True
        for child in list(self._children):
            child.terminate()

    def _trouble(self, each: Owed, watch: _Watch) -> str | None:
        now, runner, attempts = clock.now(), self._runner, each.attempts
        is_untouched = not attempts.is_begun
        name = deployment_name(self._config, each.duty.step, each.duty.auction)
        if watch.is_seen_through or (attempts.running_s is None and runner.is_starting(name)):
            return None
        if is_untouched and runner.started_s.get(name, -inf) > watch.since_s - START_S:
            return "its run ended before it had begun its work"
        if is_untouched and runner.is_away:
            return "the Prefect server does not answer"
        # A desk's first bid is the schedule's to start, so that serving late commits to nothing.
        if is_untouched and not (watch.tries or is_trading(self._config, now)):
            return None
        return each.trouble(now, time.monotonic() - watch.since_s)

    def _see_to(self, each: Owed, watch: _Watch, why: str) -> None:
        duty = each.duty
        is_paused = deployment_name(self._config, duty.step, duty.auction) in self._runner.paused
        if duty.step == "bid" and not each.is_done and not watch.is_alerted:
            watch.is_alerted = True
            cause = "its deployment is paused" if is_paused else why
            self._runner.tell(events.about(self._config, events.OVERDUE, duty, cause))
        if is_paused or time.monotonic() < watch.next_try_s:
            return
        watch.tries += 1
        watch.next_try_s = time.monotonic() + 2 * START_S  # Unless this one ends sooner.
        self._runner.tell(events.about(self._config, events.RETRIED, duty, why))
        is_alone = self._runner.is_away or watch.tries > _TRIES_WITH_SERVER
        is_alone |= clock.now() >= duty.hung_at
        arguments = [str(self._config.path), duty.step, duty.auction or "", str(duty.day)]
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", "flows.attempt", *arguments, *["alone"] * is_alone],
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | self._runner.environment,
        )
        self._children.add(child)
        threading.Thread(target=self._follow, args=(child, duty, watch), daemon=True).start()

    def _follow(self, child: "subprocess.Popen[str]", duty: Duty, watch: _Watch) -> None:
        with child:
            for line in child.stdout or ():
                if line.startswith('["flexbid.'):
                    self._runner.tell(Event(*json.loads(line)))
        self._children.discard(child)
        watch.is_seen_through |= child.returncode == 0
        pause_s = min(_FIRST_PAUSE_S * 2 ** min(watch.tries - 1, 10), _LONGEST_PAUSE_S)
        watch.next_try_s = time.monotonic() + pause_s
        if child.returncode < 0 and not self._is_stopping:
            why = f"its process was ended by {signal.Signals(-child.returncode).name}"
            self._runner.tell(events.about(self._config, events.FAILED, duty, why))

    def _reload(self) -> None:
        """With a broken file the last good calendar still says when to alert."""
        if (stamp := self._stamp()) != self._config_stamp:
            self._config_stamp = stamp
            try:
                self._config = load_config(self._config.path)
            except FlexbidError as error:
                failure = events.failure(str(self._config.path), "serve", str(error))
                self._runner.tell(failure._replace(portfolio=self._config.portfolio.settings.name))

    def _stamp(self) -> int | None:
        try:
            return self._config.path.stat().st_mtime_ns
        except OSError:
            return None
