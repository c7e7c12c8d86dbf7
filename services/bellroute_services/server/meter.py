"""A server's account of its own time."""

import numpy as np

from bellroute.model.baseline import Baseline

_SPELLS_AT_ONCE = 256


class Meter:
    """Busy time, and the baseline task's output as time at full speed, in seconds of one slot."""

    def __init__(self, task: Baseline, unit_s: float, slots: int, now: float) -> None:
        self._slots = slots
        self._task, self._unit_s, self._began = task, unit_s, now
        self._spells: list[float] = []
        self._idle_s = self._output_s = 0.0
        self.preemptions = 0

    def _output(self, spells_s: list[float]) -> float:
        return float(self._task.output(np.array(spells_s) / self._unit_s).sum()) * self._unit_s

    def preempt(self, idle_s: float) -> None:
        """A job has ended an idle spell of this length."""
        self.preemptions += 1
        self._idle_s += idle_s
        self._spells.append(idle_s)
        if len(self._spells) >= _SPELLS_AT_ONCE:
            self._output_s += self._output(self._spells)
            self._spells.clear()

    def read(self, now: float, idle_now_s: list[float]) -> dict[str, float]:
        """The totals, counting the spell that is under way in each idle slot."""
        uptime_s, idle_s = now - self._began, self._idle_s + sum(idle_now_s)
        busy_s = max(self._slots * uptime_s - idle_s, 0.0)
        levels = (self._task.speed(spell_s / self._unit_s) for spell_s in idle_now_s)
        return {
            "uptime_s": uptime_s,
            "busy_s": busy_s,
            "utilisation": busy_s / uptime_s / self._slots if uptime_s else 0.0,
            "baseline_output_s": self._output_s + self._output([*self._spells, *idle_now_s]),
            "warmup_level": sum(levels) / self._slots,
        }
