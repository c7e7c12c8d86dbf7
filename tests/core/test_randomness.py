from hypothesis import given
from hypothesis import strategies as st

from bellroute.randomness import RandomStream, derive


@given(st.lists(st.integers(0, 9000), max_size=30))
def test_a_tape_reads_the_same_in_any_order_and_in_any_form(positions):
    tape, whole = RandomStream(7, "x"), RandomStream(7, "x").words(0, 9002)
    for position in positions:
        assert tape.word(position) == whole[position]
        assert tape.words(position, 2).tolist() == whole[position : position + 2].tolist()
        assert tape.uniform(position) == tape.uniforms(position, 1)[0]


def test_seeds_and_labels_give_different_tapes():
    assert len({RandomStream(seed, label).word(0) for seed in (0, 1, -1) for label in "ab"}) == 6


def test_seeded_draws_never_change():
    # Stored runs and running routers of different releases rely on these.
    assert derive(0, "workload/0") == 2872159519689254982
    assert RandomStream(1, "pair").word(10**12) == 17401534823146129984
