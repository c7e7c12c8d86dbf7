"""Starting and stopping runs, and following one from outside its load process."""

import contextlib
import logging
import secrets
import subprocess
import threading
import time
from dataclasses import replace
from datetime import datetime
from multiprocessing import Pipe
from pathlib import Path
from typing import Any, Self

from bellroute.errors import BellrouteError, StackError
from bellroute.stats.result import Result
from bellroute_console import figures
from bellroute_console.figures import View
from bellroute_console.form import RunForm
from bellroute_console.messages import Progress
from bellroute_console.monitor import Monitor
from bellroute_loadgen.bench.records import Recording, Records
from bellroute_proto.addresses import Stack
from bellroute_services.processes import Child, python_module, stop

# The most of one core that working out figures may take. A long run's figures move less often.
_ANALYSIS_SHARE = 0.04
_END_DEADLINE_S = 25.0


def _extended(recording: Recording, progress: Progress) -> Recording:
    for name, new in progress.rows.items():
        if name not in recording.records:
            recording.records[name] = Records(len(recording.workload))
        new.add_to(recording.records[name])
    return replace(recording, manifest=replace(recording.manifest, faults=progress.faults))


class Runner:
    """One run at a time, in a load process that is started ahead and keeps its own priority."""

    def __init__(self, runs: Path, monitor: Monitor) -> None:
        self._runs, self._monitor = runs, monitor
        self._follower: threading.Thread | None = None
        self._view: View = {"phase": "idle"}
        self._stopping = False

    def __enter__(self) -> Self:
        self._spawn()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        if self._follower is not None:
            self._follower.join(_END_DEADLINE_S)
        # By now it has nothing to keep, or is stuck.
        stop(self._process, deadline_s=0)

    def _spawn(self) -> None:
        self._load, theirs = Pipe()
        with theirs:
            command = python_module(f"{__package__}.load", str(theirs.fileno()))
            self._process = Child(command, stdout=subprocess.DEVNULL, pass_fds=[theirs.fileno()])

    @property
    def _busy(self) -> bool:
        return self._view["phase"] in ("preparing", "running")

    @property
    def view(self) -> View:
        """The latest run as the page shows it."""
        return self._view | ({"phase": "stopping"} if self._stopping and self._busy else {})

    def _tell(self, message: object) -> None:
        # The follower finds out by itself that the load process has gone.
        with contextlib.suppress(OSError):
            self._load.send(message)

    def start(self, form: RunForm, stack: Stack) -> None:
        """Begin a run. Whatever goes wrong with it from here on shows in `view`."""
        if self._busy:
            raise StackError("a run is under way: stop it first")
        if self._process.poll() is not None:
            self._load.close()
            self._spawn()
        name = f"console-{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
        folder = self._runs / name
        self._monitor.source_check, self._stopping = None, False
        self._view = {
            "phase": "preparing",
            "name": name,
            "form": form.values,
            "command": form.command,
            "turns": figures.turns(form.experiment.policies, {}, 1),
        }
        self._tell((form, stack, folder))
        self._follower = threading.Thread(target=self._follow, args=[folder], daemon=True)
        self._follower.start()

    def stop(self) -> None:
        """End the run early, keeping what it has measured."""
        if self._busy:
            self._stopping = True
            self._tell("stop")

    def _follow(self, folder: Path) -> None:
        try:
            self._until_ended(folder)
            return
        except (EOFError, OSError):
            message = f"the load process ended unexpectedly, with status {self._process.wait()}"
            failure = figures.failure(message)
        except BellrouteError as error:
            failure = figures.failure(error)
        except Exception as error:
            # The load process may still be sending, with nobody left to follow it.
            logging.getLogger(__name__).exception("cannot follow the run")
            self._load.close()
            self._process.wait()
            failure = figures.failure(
                f"the console lost track of the run and stopped it: {error!r}"
            )
        self._view.update(phase="failed", current=None, figures=None, **failure)

    def _receive(self) -> Any:
        if isinstance(message := self._load.recv(), BellrouteError):
            raise message
        return message

    def _until_ended(self, folder: Path) -> None:
        recording, self._monitor.source_check = self._receive()
        self._view.update(phase="running", figures=figures.so_far(recording))
        analyse_at = 0.0
        while message := self._receive():
            recording = _extended(recording, message)
            sent = {name: records.sent for name, records in recording.records.items()}
            turns = figures.turns(recording.manifest.plan.rules, sent, len(recording.workload))
            self._view.update(current=message.current, waiting=message.waiting, turns=turns)
            if self._monitor.pages and (now := time.monotonic()) >= analyse_at:
                used = time.thread_time()
                self._view.update(figures=figures.so_far(recording))
                analyse_at = now + (time.thread_time() - used) / _ANALYSIS_SHARE
        final = figures.final(Result.read(folder / "report.json"), recording)
        self._view.update(phase="finished", current=None, **final)
