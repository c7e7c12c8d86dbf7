from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_traces():
    """The folder of public request traces, which is not part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "traces"
    if not folder.is_dir():
        pytest.skip("the public traces are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def shared_stack():
    """One stack for all the tests that leave it in good health."""
    from tests.stacks import local_stack

    with local_stack() as local:
        yield local
