"""Remembering which pair indexes were used, in bounded memory."""

import bisect
from collections import OrderedDict

_PAGE = 4096
_MAX_PAGES = 256
_MAX_RANGES = 1024

# What `Spent.take` adds to the bits of the sides that had measured already (1 for A, 2 for B).
FORGOTTEN = 4


class Spent:
    """Exact for the million or so indexes used most lately; older stretches are closed whole.

    Closing errs on the safe side: an index may be refused that was never used, but none is ever
    given out twice.
    """

    def __init__(self) -> None:
        self._pages: OrderedDict[int, bytearray] = OrderedDict()
        # Sorted edges of the closed ranges of pages: first, past the last, first, ...
        self._edges: list[int] = []

    def take(self, index: int, side: int) -> int:
        """Mark this half as used, and return the marks that the pair had before."""
        number, place = divmod(index, _PAGE)
        page = self._pages.get(number)
        if page is None:
            if bisect.bisect_right(self._edges, number) % 2:
                return FORGOTTEN
            page = self._pages[number] = bytearray(_PAGE)
            if len(self._pages) > _MAX_PAGES:
                self._close(self._pages.popitem(last=False)[0])
        self._pages.move_to_end(number)
        before = page[place]
        page[place] |= 1 << side
        return before

    def _close(self, number: int) -> None:
        edges = self._edges
        place = bisect.bisect_right(edges, number)
        if place % 2:
            return
        edges[place:place] = number, number + 1
        for seam in (place + 1, place - 1):
            if 0 < seam < len(edges) - 1 and edges[seam] == edges[seam + 1]:
                del edges[seam : seam + 2]
        if len(edges) > 2 * _MAX_RANGES:
            seam = min(range(1, len(edges) - 1, 2), key=lambda i: edges[i + 1] - edges[i])
            del edges[seam : seam + 2]
