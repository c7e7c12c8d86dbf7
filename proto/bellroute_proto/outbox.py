"""Gathering items into batches for a long-lived stream."""

import asyncio
from collections import deque
from typing import Generic, TypeVar

from bellroute_proto.channels import MAX_MESSAGE_BYTES

_Item = TypeVar("_Item")

MAX_IN_BATCH = 1024


class Outbox(Generic[_Item]):
    """Whatever piles up while one batch is being written becomes the next, so none is delayed."""

    def __init__(self) -> None:
        self._items: deque[tuple[_Item, int]] = deque()
        self._wakeup = asyncio.Event()

    def __len__(self) -> int:
        return len(self._items)

    def put(self, item: _Item, payload_bytes: int = 0) -> None:
        """Add an item. `payload_bytes` keeps a batch within the limit on a message."""
        self._items.append((item, payload_bytes))
        self._wakeup.set()

    def wake(self) -> None:
        """Make `take` return, even with nothing."""
        self._wakeup.set()

    async def take(self) -> list[_Item]:
        """The next batch, as soon as there is one."""
        await self._wakeup.wait()
        batch, room = list[_Item](), MAX_MESSAGE_BYTES // 4
        while self._items and len(batch) < MAX_IN_BATCH and room > 0:
            item, payload_bytes = self._items.popleft()
            batch.append(item)
            room -= payload_bytes
        if not self._items:
            self._wakeup.clear()
        return batch

    def drain(self) -> list[_Item]:
        """Everything that has not been taken."""
        items = [item for item, _ in self._items]
        self._items.clear()
        return items
