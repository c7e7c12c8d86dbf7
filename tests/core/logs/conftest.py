import pytest

from bellroute.errors import InputError
from bellroute.logs.reader import read_trace


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Save text or bytes as a file called `log`, and read it."""
    path = tmp_path_factory.mktemp("traces") / "log"

    def run(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(path, **options)

    return run


@pytest.fixture(scope="session")
def refusal(read):
    """The message with which a file is refused."""

    def run(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        return str(caught.value)

    return run
