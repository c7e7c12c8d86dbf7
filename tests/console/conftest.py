import pytest

from tests.consoles import console, target_of


@pytest.fixture(scope="package")
def shared_console(shared_stack, tmp_path_factory):
    """One console for all the tests that leave it idle and in good health."""
    with console(tmp_path_factory.mktemp("console") / "runs", *target_of(shared_stack)) as running:
        yield running
