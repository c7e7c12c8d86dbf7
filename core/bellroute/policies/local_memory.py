"""Routing by a tuned table over what one router remembers of its own requests."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from bellroute.errors import InputError
from bellroute.policies.memory_table import Table, TablePolicy


@dataclass(frozen=True)
class LocalMemory(TablePolicy):
    """Each router looks up its server by size and by its own recent requests."""

    table: Table
    kind: Literal["local-memory"] = "local-memory"

    uses_pair_index = False
    forms: ClassVar = {
        "local-memory[:THROUGHPUT]": "A tuned table of size and the router's own recent requests."
    }

    def __post_init__(self) -> None:
        if self.table.measures:
            raise InputError("local-memory has no pair to measure: its entries must be 0 or 1")
