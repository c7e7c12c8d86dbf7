"""Join-Idle-Queue (Lu, Xie, Kliot, Geller, Larus and Greenberg, 2011)."""

from dataclasses import dataclass
from typing import Literal

from bellroute.policies.feedback import IDLE_QUEUE, Feedback


@dataclass(unsafe_hash=True)
class JoinIdleQueue(Feedback):
    """A slot that falls idle tells a random router, which sends it its next job.

    A router that knows of no idle slot picks a server at random, weighted by speed. A slot that
    gets such a job does not withdraw its notice, and never has more than one out.
    """

    kind: Literal["join-idle-queue"] = "join-idle-queue"

    method = IDLE_QUEUE
    needs = "messages"
    live = False
