import io
from dataclasses import replace

import pytest
from rich.console import Console

from bellroute.reports import terminal
from bellroute.stats.intervals import Interval


def shown(result, width=80, encoding="utf-8"):
    stream = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    terminal.show(result, Console(file=stream, width=width, force_terminal=False))
    stream.seek(0)
    return stream.read()


def test_it_gives_the_finding_and_the_figures_in_80_columns(bench):
    text, policy = shown(bench), bench.policies["entangled"]
    assert all(sentence in " ".join(text.split()) for sentence in bench.finding)
    summary, replay = (line.split() for line in text.splitlines() if line.startswith("entangled"))
    wait, throughput = f"{policy.wait.mean:.3f}", f"{policy.throughput.mean:.3f}"
    tail, split = f"{policy.wait_p99.mean:.1f}", f"{policy.split.mean:.3f}"
    assert summary[1:] == [wait, tail, split, throughput]
    assert "needs sizes" in text and "needs nothing" in text
    ideal = f"{bench.policies['entangled'].timing.replay_wait:.3f}"
    assert replay[1:] == [wait, ideal, "1.2%", throughput, "0.507", "0.3%"]
    assert f"{policy.wait.low:.3f} to {policy.wait.high:.3f}" in text
    assert "theory 5.182" in text
    assert "block-round-robin:3 " in text


def test_long_names_and_large_waits_lose_no_digit(bench):
    wait = Interval(123456.7, 111111.1, 135802.2)
    policy = replace(bench.policies["entangled"], wait=wait, wait_p99=Interval(987654.3))
    name = "my_package.policies.module:VeryLongClassName"
    plan = replace(bench.config, rules={name: bench.config.rules["entangled"]})
    text = shown(replace(bench, policies={name: policy}, config=plan))
    assert {"123,457", "111,111", "135,802", "987,654"} <= set(text.split())
    assert "…" not in text


def test_an_empty_run_gives_its_problems(empty):
    text = shown(replace(empty, faults=("The broker stopped.",)))
    for part in ("Invalid run", "Interrupted.", "The broker stopped.", "7 failed", "is unstable"):
        assert part in text
    assert "None" not in text


def test_a_simulation_has_no_replay(simulate):
    assert "replay" not in shown(simulate(pairs=30))


def test_markup_stays_text(hostile, hostile_name):
    assert shown(hostile, width=400).count(f"- {hostile_name}") == 5


@pytest.mark.parametrize("encoding", ["utf-8", "ascii", "cp1252"])
def test_control_codes_and_odd_characters_are_spelled_out(empty, encoding):
    text = shown(replace(empty, notes=("a\x1b[2Jb\udcffc日",)), encoding=encoding)
    assert r"a\x1b[2Jb\udcffc" + ("日" if encoding == "utf-8" else r"\u65e5") in text
