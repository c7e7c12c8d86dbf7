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
        files: What its folder holds: the JSON, the page, and then any table.
    """

    result: str
    module: str
    files: tuple[str, ...]

    def result_class(self) -> type[Presentable]:
        return cast(type[Presentable], pkgutil.resolve_name(f"bellroute.{self.result}"))


KINDS = {
    "bellroute-report": Kind("stats.result:Result", "run", ("report.json", "report.html")),
    "bellroute-solution": Kind(
        "studies.solution:Solution", "solution", ("solution.json", "solution.html")
    ),
    "bellroute-game-solution": Kind(
        "studies.game:GameSolution", "game", ("game.json", "game.html")
    ),
    "bellroute-game-result": Kind(
        "stats.game:GameResult", "game_result", ("game-result.json", "report.html", "counts.csv")
    ),
    "bellroute-frontier": Kind(
        "studies.frontier.result:Frontier",
        "frontier",
        ("frontier.json", "frontier.html", "frontier.csv"),
    ),
    "bellroute-sweep": Kind("studies.sweep.run:Sweep", "sweep", ("sweep.json", "sweep.html")),
    "bellroute-advice": Kind(
        "studies.advice.result:Advice", "advice", ("advice.json", "report.html")
    ),
    "bellroute-link-map": Kind(
        "studies.link_map:LinkMap", "link_map", ("link-map.json", "link-map.html")
    ),
    "bellroute-regimes": Kind(
        "studies.regimes:Regimes", "regimes", ("regimes.json", "regimes.html", "regimes.csv")
    ),
    "bellroute-data-sheet": Kind(
        "studies.data_sheet:DataSheet", "data_sheet", ("data-sheet.json", "data-sheet.html")
    ),
    "bellroute-certificate": Kind(
        "studies.certify:Certificate", "certificate", ("certificate.json", "certificate.html")
    ),
    "bellroute-paper": Kind(
        "studies.paper.claims:PaperReport", "paper", ("paper.json", "paper.html")
    ),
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
