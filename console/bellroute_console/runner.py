"""Starting and stopping runs, and following one from outside its load process."""

import contextlib
import logging
import secrets
import socket
import subprocess
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Self

from bellroute.errors import BellrouteError, StackError
from bellroute.stats.result import Result
from bellroute_console import figures
from bellroute_console.figures import View
from bellroute_console.form import RunForm
from bellroute_console.messages import MORE, STOP, Began, Ended, Order, Progress, SourceCheck
from bellroute_loadgen.bench.records import Recording
from bellroute_proto.addresses import Stack
from bellroute_services.processes import Child, python_module, stop

# Nothing is asked of the load process or the services, or sent to a page, more often than this.
TICK_S = 1.0

# The most of one core that working out figures may take. A long run's figures move less often.
_ANALYSIS_SHARE = 0.04
_END_DEADLINE_S = 25.0
_SOCKET_BYTES = 1 << 20


class Runner:
    """One run at a time, in a load process that is started ahead and keeps its own priority.

    Attributes:
        view: The latest run as the page shows it. It is replaced whole, never changed.
        source_check: The source of that run's pairs.
        watched: Says whether a page is open. With none, no figures are worked out.
    """

    def __init__(self, runs: Path) -> None:
        self._runs = runs
        self._lock = threading.Lock()
        self._follower: threading.Thread | None = None
        self.view: View = {"phase": "idle"}
        self.source_check: SourceCheck | None = None
        self.watched: Callable[[], bool] = lambda: True

    def __enter__(self) -> Self:
        self._spawn()
        try:
            self._load.recv()
        except BaseException as error:
            stop(self._process, deadline_s=0)
            if isinstance(error, EOFError):
                raise StackError("the load process could not start: see above") from None
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        if self._follower is not None:
            self._follower.join(_END_DEADLINE_S)
        # By now it has nothing to keep, or is stuck.
        stop(self._process, deadline_s=0)

    def _spawn(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            theirs.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BYTES)
            self._process = Child(
                python_module(f"{__package__}.load", str(theirs.fileno())),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
            )
        self._load = Connection(ours.detach())

    @property
    def busy(self) -> bool:
        """Whether a run is under way."""
        return self.view["phase"] in ("preparing", "running", "stopping")

    def _tell(self, message: object) -> None:
        # The follower finds out by itself that the load process has gone.
        with self._lock, contextlib.suppress(OSError):
            self._load.send(message)

    def _show(self, **changes: object) -> None:
        with self._lock:
            self.view = self.view | changes

    def start(self, choice: RunForm, stack: Stack) -> None:
        """Begin a run. Whatever goes wrong with it from here on shows in `view`."""
        if self.busy:
            raise StackError("a run is under way: stop it first")
        if self._process.poll() is not None:
            self._load.close()
            self._spawn()
        name = f"console-{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
        order = Order(choice, stack, self._runs / name)
        self.source_check = None
        self.view = {
            "phase": "preparing",
            "name": name,
            "form": choice.values,
            "command": choice.command,
            "turns": figures.turns(choice.experiment.policies, {}, 1),
        }
        self._tell(order)
        self._follower = threading.Thread(target=self._follow, args=[order], daemon=True)
        self._follower.start()

    def stop(self) -> None:
        """End the run early, keeping what it has measured."""
        with self._lock:
            if not self.busy:
                return
            self.view = self.view | {"phase": "stopping"}
        self._tell(STOP)

    def _follow(self, order: Order) -> None:
        error, option, final = None, None, {}
        try:
            ended, recording = self._until_ended()
            error, option = ended.error, ended.option
            if error is None and recording is not None:
                final = figures.final(Result.read(order.folder / "report.json"), recording)
        except (EOFError, OSError):
            error = f"the load process ended unexpectedly, with status {self._process.wait()}"
        except BellrouteError as trouble:
            error = str(trouble)
        except Exception as trouble:
            # The load process may still be sending, with nobody left to follow it.
            logging.getLogger(__name__).exception("cannot follow the run")
            self._load.close()
            self._process.wait()
            error = f"the console lost track of the run and stopped it: {trouble!r}"
        if error is None:
            self._show(phase="finished", current=None, **final)
        else:
            self._show(phase="failed", current=None, figures=None, error=error, option=option)

    def _until_ended(self) -> tuple[Ended, Recording | None]:
        recording: Recording | None = None
        asked, analyse_at = False, 0.0
        while True:
            if recording is not None and not asked and not self._load.poll(TICK_S):
                self._tell(MORE)
                asked = True
            match self._load.recv():
                case Ended() as ended:
                    return ended, recording
                case Began() as began:
                    recording, self.source_check = began.recording, began.source_check
                    with self._lock:
                        if self.view["phase"] == "preparing":
                            self.view = self.view | {"phase": "running"}
                    self._show(figures=figures.so_far(recording))
                case Progress() as progress if recording is not None:
                    recording = self._take(progress, recording)
                    if asked := progress.behind:
                        self._tell(MORE)
                    elif self.watched() and time.monotonic() >= analyse_at:
                        now, used = time.monotonic(), time.thread_time()
                        self._show(figures=figures.so_far(recording))
                        analyse_at = now + (time.thread_time() - used) / _ANALYSIS_SHARE

    def _take(self, progress: Progress, recording: Recording) -> Recording:
        if progress.rows is not None:
            progress.rows.add_to(recording)
        sent = {name: records.sent for name, records in recording.records.items()}
        turns = figures.turns(recording.manifest.plan.rules, sent, len(recording.workload))
        self._show(current=progress.current, waiting=progress.waiting, turns=turns)
        return replace(recording, manifest=replace(recording.manifest, faults=progress.faults))
