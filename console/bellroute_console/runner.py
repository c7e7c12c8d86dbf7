"""Starting and stopping runs, and following one from outside its load process."""

import logging
import secrets
import threading
import time
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

from bellroute.errors import BellrouteError, StackError
from bellroute.stats.result import Result
from bellroute_console import figures, load
from bellroute_console.figures import View
from bellroute_console.form import RunForm
from bellroute_console.monitor import Monitor
from bellroute_loadgen.bench.records import Records
from bellroute_loadgen.remote import Remote
from bellroute_proto.addresses import Stack

# The most of one core that working out figures may take. A long run's figures move less often.
_ANALYSIS_SHARE = 0.04
_END_DEADLINE_S = 25.0


class Runner:
    """One run at a time, in a load process that is started ahead and keeps its own priority."""

    def __init__(self, runs: Path, monitor: Monitor) -> None:
        self._runs, self._monitor, self._load = runs, monitor, Remote()
        self._follower: threading.Thread | None = None
        self._view: View = {"phase": "idle"}
        self._stopping = False

    def close(self) -> None:
        """End any run and keep it, and then end the load process."""
        self.stop()
        if self._follower is not None:
            self._follower.join(_END_DEADLINE_S)
        # By now it has nothing to keep, or is stuck.
        self._load.close()

    @property
    def _busy(self) -> bool:
        return self._view["phase"] in ("preparing", "running")

    @property
    def view(self) -> View:
        """The latest run as the page shows it."""
        return self._view | ({"phase": "stopping"} if self._stopping and self._busy else {})

    def start(self, form: RunForm, stack: Stack) -> None:
        """Begin a run. Whatever goes wrong with it from here on shows in `view`."""
        if self._busy:
            raise StackError("a run is under way: stop it first")
        if self._load.process.poll() is not None:
            self._load.close()
            self._load = Remote()
        name = f"console-{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
        self._monitor.source_check, self._stopping = None, False
        self._view = {
            "phase": "preparing",
            "name": name,
            "form": form.values,
            "command": form.command,
            "turns": figures.turns(form.experiment.policies, {}, 1),
        }
        run = form, stack, self._runs / name
        self._follower = threading.Thread(target=self._follow, args=run, daemon=True)
        self._follower.start()

    def stop(self) -> None:
        """End the run early, keeping what it has measured."""
        self._stopping = True

    def _follow(self, form: RunForm, stack: Stack, folder: Path) -> None:
        try:
            self._until_ended(form, stack, folder)
            return
        except BellrouteError as error:
            failure = figures.failure(error)
        except Exception as error:
            # The load process may still be sending, with nobody left to follow it.
            logging.getLogger(__name__).exception("cannot follow the run")
            self._load.close(_END_DEADLINE_S)
            failure = figures.failure(
                f"the console lost track of the run and stopped it: {error!r}"
            )
        self._view.update(phase="failed", current=None, figures=None, **failure)

    def _until_ended(self, form: RunForm, stack: Stack, folder: Path) -> None:
        run = partial(load.execute, form, stack, folder)
        recording, self._monitor.source_check = self._load.ask(run)
        self._view.update(phase="running", figures=figures.so_far(recording))
        analyse_at, sent, requests = 0.0, dict[str, int](), len(recording.workload)
        while news := self._load.ask((self._stopping, sent)):
            current, waiting, faults, rows = news
            recording = replace(recording, manifest=replace(recording.manifest, faults=faults))
            for name in rows:
                if name not in recording.records:
                    recording.records[name] = Records(requests)
                recording.records[name].extend(rows[name])
            sent = {name: records.sent for name, records in recording.records.items()}
            turns = figures.turns(recording.manifest.plan.rules, sent, requests)
            self._view.update(current=current, waiting=waiting, turns=turns)
            if self._monitor.pages and (now := time.monotonic()) >= analyse_at:
                used = time.thread_time()
                self._view.update(figures=figures.so_far(recording))
                analyse_at = now + (time.thread_time() - used) / _ANALYSIS_SHARE
        final = figures.final(Result.read(folder / "report.json"), recording)
        self._view.update(phase="finished", current=None, **final)
