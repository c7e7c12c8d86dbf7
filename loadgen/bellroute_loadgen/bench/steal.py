"""CPU steal: the time for which a virtual machine had work, and its host ran something else."""

import numpy as np
import psutil


class Steal:
    """Counts from when it is made."""

    def __init__(self) -> None:
        self._start = psutil.cpu_times()

    @property
    def share(self) -> float | None:
        """The share of all cores' time that was stolen, or None. Only Linux tells."""
        # Steal is the eighth count. Guests' time, after it, is already within the first.
        spent = np.subtract(psutil.cpu_times(), self._start)[:8]
        return float(spent[7] / spent.sum()) if psutil.LINUX and spent.any() else None

    def __str__(self) -> str:
        return "CPU steal unknown" if (share := self.share) is None else f"CPU steal {share:.1%}"
