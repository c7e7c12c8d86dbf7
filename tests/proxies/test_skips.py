"""Without a proxy, or one of its modules, a test skips and says why."""

import pytest

from bellroute_services.supervisor import free_ports
from tests.programs import need
from tests.proxies.programs import check, running, serving, strategy, write

BACKENDS = ("127.0.0.1:9001", "127.0.0.1:9002")


def test_a_missing_proxy(proxy, tmp_path, monkeypatch):
    monkeypatch.setattr("tests.programs._PATH", str(tmp_path))
    with (
        pytest.raises(pytest.skip.Exception, match=f"{proxy} is not installed"),
        running(proxy, strategy("round-robin"), tmp_path, BACKENDS),
    ):
        pass


def test_nginx_without_njs(tmp_path):
    need("nginx")
    config = write("nginx", strategy("time-slice:7"), tmp_path, BACKENDS)
    config.write_text(config.read_text().replace("load_module ", f"load_module {tmp_path}/"))
    with pytest.raises(pytest.skip.Exception, match="ngx_http_js_module"):
        check("nginx", config)
    (port,) = free_ports(1)
    with (
        pytest.raises(pytest.skip.Exception, match="ngx_http_js_module"),
        serving("nginx", config, port),
    ):
        pass
