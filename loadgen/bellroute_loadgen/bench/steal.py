"""CPU steal: the time for which a virtual machine had work, and its host ran something else."""

from pathlib import Path


def _ticks() -> tuple[int, int]:
    """Stolen and total CPU time since boot. Only Linux tells."""
    try:
        counts = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    except OSError:
        return 0, 0
    return counts[-1], sum(counts)


class Steal:
    """Counts from when it is made."""

    def __init__(self) -> None:
        self._stolen, self._total = _ticks()

    @property
    def share(self) -> float | None:
        """The share of all cores' time that was stolen, or None if that is not known."""
        stolen, total = _ticks()
        return (stolen - self._stolen) / (total - self._total) if total > self._total else None

    def __str__(self) -> str:
        return "CPU steal unknown" if (share := self.share) is None else f"CPU steal {share:.1%}"
