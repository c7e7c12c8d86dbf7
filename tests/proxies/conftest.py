import pytest

from tests.proxies.programs import PROXIES, Backends


@pytest.fixture(scope="module")
def backends():
    with Backends(6) as running:
        yield running


@pytest.fixture(scope="module", params=PROXIES)
def proxy(request):
    return request.param
