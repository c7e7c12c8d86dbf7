import json
import math

import pytest
from typer.testing import CliRunner

from bellroute import Link
from bellroute.errors import InputError, StackError
from bellroute.quantum.measurements import read_counts
from bellroute_cli.main import app
from tests.devices import MeasuresAgain, Sound, served
from tests.stacks import bellroute


def run(*arguments):
    return CliRunner().invoke(app, ["bell-test", *map(str, arguments)], catch_exceptions=False)


def test_the_counts_that_it_writes_give_back_the_link(tmp_path):
    run(
        "--noise",
        "dephasing",
        "--fidelity",
        0.92,
        "--source",
        "stream",
        "--out",
        tmp_path / "c.csv",
    )
    link = Link(counts=read_counts(tmp_path / "c.csv"), noise="dephasing")
    # Five standard errors.
    assert link.counts.trials.sum() == 20_000 and link.fidelity == pytest.approx(0.92, abs=0.04)


@pytest.mark.slow
def test_with_no_addresses_it_starts_a_broker_and_makes_every_check():
    done = bellroute("bell-test", "--fidelity", 0.85, "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    value = result["chsh"]
    assert abs(value["mean"] - 1.6 * math.sqrt(2)) < value["high"] - value["low"] < 0.15
    assert (result["source"], result["rounds"]) == ("live", 20_000)
    assert [check["passed"] for check in result["checks"]] == [True] * 7


def test_on_a_running_stack_it_names_the_source_and_the_rounds_with_no_pair(shared_stack):
    stack = shared_stack.stack
    target = "--broker", stack.services["broker"].http, f"--control-token={stack.control_token}"
    done = run(*target, "--source", "stream", "--pair-rate-hz", 100, "--tick-ms", 10)
    assert done.exit_code == 0
    text = " ".join(done.stdout.split())
    assert "Answered by: bellroute emulator (emulated, stream)" in text
    assert "had no pair (36.79% expected)" in text  # 1/e: no herald within the tick.
    assert "Expected of this link: 2.828" in text


def test_a_failed_check_is_printed_and_exits_3():
    with served(MeasuresAgain()) as (a, b):
        done = run("--device-a", a, "--device-b", b, "--tick-ms", 0.01, "--pairs", 300)
    assert done.exit_code == 3
    assert "FAILED       measured once" in done.stdout


@pytest.fixture(scope="module")
def stopped():
    """Options that name a device which has been stopped."""
    with served(Sound()) as (a, b):
        return ["--device-a", a, "--device-b", b]


def test_a_device_that_is_not_there_is_named(stopped):
    with pytest.raises(StackError, match=f"cannot reach device A at {stopped[1]}"):
        run(*stopped)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (["--pairs", 0], "pairs must be a whole number from 1"),
        (["--source", "psychic"], "stream, live or blind"),
        (["--tick-ms", "nan"], "tick-ms must be"),
        (["--source", "stream"], "a device is measured live"),
        (["--fidelity", 0.9], "a device is its own link"),
        (["--device-b", "no port"], "host:port"),
        (["--device-token-a", "two words"], "printable ASCII"),
        (["--tls-ca", "missing.pem"], "missing.pem"),
    ],
)
def test_bad_options_are_refused_before_any_call(stopped, arguments, cause):
    with pytest.raises(InputError, match=cause):
        run(*stopped, *arguments)


def test_a_device_needs_both_ends_and_no_stack(stopped):
    with pytest.raises(InputError, match="go together"):
        run(*stopped[:2])
    with pytest.raises(InputError, match="not both"):
        run(*stopped, "--broker", stopped[1])
