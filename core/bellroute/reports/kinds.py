"""The kinds of result. To add one, write its module in this folder and give it a row in `KINDS`."""

import pkgutil
from dataclasses import dataclass
from typing import Any, cast

from bellroute.presentable import Presentable
from bellroute.reports.parts import Record, Report


@dataclass(frozen=True)
class Kind:
    """Where a kind of result is defined, drawn and stored. Modules are imported on use.

    Attributes:
        result: Its class, below `bellroute`.
        module: The module in this folder with its `describe(result)` and `rows(result)`.
        stem: The name of its JSON file.
        page: That of its page, if it differs.
        table: That of its CSV file, if it has one.
    """

    result: str
    module: str
    stem: str
    page: str = ""
    table: str = ""

    @property
    def files(self) -> tuple[str, ...]:
        """What its folder holds: the JSON, the page, and then any table."""
        table = [f"{self.table}.csv"] if self.table else []
        return f"{self.stem}.json", f"{self.page or self.stem}.html", *table

    def result_class(self) -> type[Presentable]:
        return cast(type[Presentable], pkgutil.resolve_name(f"bellroute.{self.result}"))


KINDS = {
    "bellroute-report": Kind("stats.result:Result", "run", "report"),
    "bellroute-solution": Kind("studies.solution:Solution", "solution", "solution"),
    "bellroute-game-solution": Kind("studies.game:GameSolution", "game", "game"),
    "bellroute-game-result": Kind(
        "stats.game:GameResult", "game_result", "game-result", page="report", table="counts"
    ),
    "bellroute-frontier": Kind(
        "studies.frontier.result:Frontier", "frontier", "frontier", table="frontier"
    ),
    "bellroute-sweep": Kind("studies.sweep.run:Sweep", "sweep", "sweep"),
    "bellroute-advice": Kind("studies.advice.result:Advice", "advice", "advice", page="report"),
    "bellroute-link-map": Kind("studies.link_map:LinkMap", "link_map", "link-map"),
    "bellroute-regimes": Kind("studies.regimes:Regimes", "regimes", "regimes", table="regimes"),
    "bellroute-data-sheet": Kind("studies.data_sheet:DataSheet", "data_sheet", "data-sheet"),
    "bellroute-certificate": Kind("studies.certify:Certificate", "certificate", "certificate"),
    "bellroute-paper": Kind("studies.paper.claims:PaperReport", "paper", "paper"),
}


def kind_of(result: Any) -> Kind:
    return KINDS[result.format]


def module_of(result: Presentable) -> Any:
    return pkgutil.resolve_name(f"bellroute.reports.{kind_of(result).module}:")


def describe(result: Presentable) -> Report:
    return cast(Report, module_of(result).describe(result))


def as_text(result: Presentable) -> str:
    """What printing a result gives: its title and answer, unless its module has `as_text`."""
    if own := getattr(module_of(result), "as_text", None):
        return cast(str, own(result))
    report = describe(result)
    return "\n".join((report.title, *report.answer.lines))


def rows(result: Presentable) -> list[Record]:
    """A result's numbers at full precision, as flat rows with the same keys."""
    return cast(list[Record], module_of(result).rows(result))
