"""A fleet that makes no sense gets one line, in every command that takes a fleet."""

import sys

import pytest
import typer

from bellroute.model.fleet import Fleet
from bellroute_cli.main import app, main
from tests.compatibility.surface import _commands
from tests.proxies.programs import strategy

LIVE = ("bench", "up", "console", "compose", "serve broker", "serve router", "serve server")
# Each command, with what else it needs.
COMMANDS = dict.fromkeys((*LIVE, "simulate"), "") | {
    "sweep": "--vary load=0.5,0.6",
    "advise": "log.csv",
    "export": "nginx --policy random --backend 127.0.0.1:1,127.0.0.1:2",
}
SENSELESS = {
    "--servers 0": "servers must be a whole number from 1",
    "--routers 0": "routers must be a whole number from 1",
    "--slots -1": "slots must be a whole number from 1",
    "--speeds 1,0": "speeds must be from 0.001",
    "--speeds 1,nan": "speeds must be from 0.001",
    "--speeds fast,slow": "speeds must be a number for each server",
    "--servers 3 --speeds 1,2": "--speeds lists 2 and --servers is 3",
    "--routers 65": "routers must be a whole number from 1 to 64",
}
TOO_LARGE = {"--routers 9": "at most 8 routers", "--servers 33": "at most 32 servers"}


@pytest.fixture
def refusal(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "log.csv").write_text("duration_ms\n" + "1\n2\n" * 200)

    def run(words):
        monkeypatch.setattr(sys, "argv", ["bellroute", *words.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        said = capsys.readouterr().err
        assert (ended.value.code, said.count("\n")) == (1, 1), said
        return said

    return run


def test_every_command_that_takes_a_fleet_is_tried():
    found = _commands(typer.main.get_command(app), "")
    assert {path.strip() for path, flags in found if "--slots" in flags} == COMMANDS.keys()


@pytest.mark.parametrize("command", COMMANDS)
def test_a_senseless_fleet_gets_one_line(refusal, command):
    for flags, cause in (SENSELESS | (TOO_LARGE if command in LIVE else {})).items():
        if command != "export" or "--servers" not in flags:  # It counts its backends.
            assert cause in refusal(f"{command} {COMMANDS[command]} {flags}")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("serve router --side c", "side must be a or b with --routers 2"),
        ("serve router --servers 4 --more-servers 127.0.0.1:1", "--more-servers lists 1"),
        ("serve server --index 2", "index must be below --servers, which is 2"),
        (
            "serve broker --routers 3 --control-token x --token-a y --token-b z",
            "4 different tokens (control, a, b and c)",
        ),
        ("up --upstream http://a/,http://b/", "one URL"),
        ("up --upstream 127.0.0.1:9000", "as in http://"),
        ("up --servers 3 --upstream http://a/ --upstream http://b/", "each of the 3 servers"),
    ],
)
def test_a_service_must_fit_its_fleet(refusal, words, cause, monkeypatch):
    monkeypatch.setattr("bellroute_cli.standing_options._solve_in_child", solved)
    assert cause in refusal(words)


def solved(settings):
    return strategy("random", routers=settings.routers, servers=settings.servers)


@pytest.mark.parametrize("command", ["up", "serve broker", "serve router", "bench"])
def test_a_strategy_of_another_fleet_is_refused(refusal, command):
    strategy("random", servers=4).save("four.json")
    said = refusal(f"{command} --strategy four.json --servers 3")
    assert f"made for {Fleet(servers=4)}, and cannot run on {Fleet(servers=3)}" in said
