from tests.compatibility.surface import always_public, offered, recorded


def test_nothing_that_was_released_is_gone(shared_stack):
    assert sorted(recorded() - offered(shared_stack)) == []


def test_nothing_becomes_public_by_accident(shared_stack):
    """To release these on purpose, run `python -m tests.compatibility.surface`."""
    assert sorted(always_public(offered(shared_stack)) - recorded()) == []
