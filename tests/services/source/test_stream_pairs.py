from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellroute.experiment.runs import CHUNK, RunSpec
from bellroute.policies.classical import ALWAYS_BUNCH
from bellroute_services.broker import stream
from bellroute_services.broker.stream import StreamPairs
from bellroute_services.serving.errors import ServiceError


def pairs(source="stream", **spec):
    return StreamPairs(RunSpec(rule=ALWAYS_BUNCH, source=source, **spec), seed=1)


def announce(run, count):
    sizes = np.arange(run.announced, run.announced + count, dtype=float)
    run.announce(run.announced, sizes, sizes / 100)


steps = st.lists(
    st.tuples(st.integers(0, 3 * CHUNK), st.integers(0, 1), st.sampled_from([0, 0, 0, 2000, 9000])),
    min_size=10,
    max_size=40,
)


@given(steps)
def test_in_any_order_each_side_gets_what_was_announced_and_no_chunk_twice(steps):
    with mock.patch.object(stream, "MAX_CHUNKS_BEHIND", 3):
        run, starts, phases = pairs(), ([], []), {}
        for count, side, wanted in steps:
            announce(run, count)
            chunk = run.fetch(side, wanted)
            if not chunk.phases:
                continue
            assert chunk.start not in starts[side]
            starts[side].append(chunk.start)
            assert list(chunk.sizes) == (
                [] if side else list(range(chunk.start, chunk.start + CHUNK))
            )
            assert not (side and chunk.angles)
            assert phases.setdefault(chunk.start, chunk.bell_states) == chunk.bell_states
            assert run.held <= run.announced - max(starts[0] + starts[1]) + 4 * CHUNK


@pytest.mark.parametrize("sides, most_chunks", [((0, 1), 0), ((0,), 5), ((1,), 5)])
def test_memory_is_bounded_even_when_one_router_never_fetches(monkeypatch, sides, most_chunks):
    monkeypatch.setattr(stream, "MAX_CHUNKS_BEHIND", 5)
    run = pairs()
    for _ in range(40):
        announce(run, CHUNK)
        assert all(run.fetch(side, 0).phases for side in sides)
    assert run.held == most_chunks * CHUNK
    if len(sides) == 1:
        assert run.fetch(1 - sides[0], 0).start == 35 * CHUNK


def test_a_chunk_waits_for_its_announcement_and_the_last_one_may_be_short():
    run = pairs(pairs=CHUNK + 10)
    announce(run, CHUNK - 1)
    assert not run.fetch(0, 0).phases
    announce(run, 11)
    assert [len(run.fetch(0, 0).phases) for _ in range(3)] == [CHUNK, 10, 0]


def test_a_bad_announcement_is_refused_and_changes_nothing(monkeypatch):
    monkeypatch.setattr(stream, "MAX_ANNOUNCED_AHEAD", CHUNK)
    run = pairs(pairs=5000)
    announce(run, 10)
    for start, count, cause in [
        (5, 1, "start at 10"),
        (10, 4991, "only 5000"),
        (10, 1100, "ahead"),
    ]:
        with pytest.raises(ServiceError, match=cause):
            run.announce(start, np.ones(count), None)
    assert (run.announced, run.held) == (10, 10)
    with pytest.raises(ServiceError, match="takes no announcement"):
        announce(pairs("blind"), 1)


def test_announcing_from_zero_again_starts_a_fresh_stream():
    run, phases = pairs(), []
    for _ in range(3):
        run.announce(0, np.ones(CHUNK), np.ones(CHUNK))
        a, b = run.fetch(0, 0), run.fetch(1, 0)
        assert (a.start, len(a.phases), a.bell_states) == (0, CHUNK, b.bell_states)
        phases += a.phases
    assert len(set(phases)) == 3 * CHUNK
