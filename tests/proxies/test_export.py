"""`bellroute export`: what it writes, and what it refuses."""

from dataclasses import replace

import pytest
from typer.testing import CliRunner

from bellroute.errors import InputError
from bellroute.model.fleet import MAX_SERVERS
from bellroute.policies.strategy import Strategy
from bellroute.proxies.export import CONFIGS
from bellroute.proxies.size_from import Route, SizeFrom
from bellroute_cli.main import app
from tests.proxies.programs import check, strategy, write

BACKENDS = ["--backend", "127.0.0.1:9001", "--backend", "localhost:9002"]
ROUTER = ["--router", "http://127.0.0.1:8701/"]


def export(proxy, folder, *flags):
    arguments = ["export", proxy, "--out", str(folder), *map(str, flags)]
    return CliRunner().invoke(app, arguments, catch_exceptions=False).output


@pytest.mark.parametrize(
    "policy",
    [
        *("random", "round-robin", "least-connections", "power-of-two", "size-interval"),
        *("size-interval:0", "size-interval-round-robin", "time-slice:4", "time-slice:7"),
        *("classical", "entangled", "block-round-robin:3", "local-least-work"),
    ],
)
def test_the_proxy_accepts_a_short_file(proxy, tmp_path, policy):
    said = export(proxy, tmp_path, "--policy", policy, *BACKENDS, *ROUTER)
    check(proxy, config := tmp_path / CONFIGS[proxy])
    assert str(config) in said
    text = config.read_text()
    assert len(text.splitlines()) < 160
    assert ("8701" in text) == (tmp_path / "strategy.json").exists() != ("is not used" in said)
    assert ("load_module" in text) == ((proxy, policy) == ("nginx", "time-slice:7"))


@pytest.mark.parametrize("policy", ["size-interval", "random", "time-slice:3", "local-least-work"])
def test_the_largest_fleet(proxy, tmp_path, policy):
    backends = tuple(f"127.0.0.1:{9000 + number}" for number in range(MAX_SERVERS))
    chosen = strategy(policy, servers=MAX_SERVERS, speeds=(1, 0.5) * (MAX_SERVERS // 2))
    check(proxy, write(proxy, chosen, tmp_path, backends=backends, router="127.0.0.1:8701"))


def test_a_saved_strategy_and_an_earlier_export_are_kept(proxy, tmp_path):
    name = 'x"\n}; {{ 7 }}'
    saved = strategy("classical")
    saved = replace(saved, policy=name, rules={name: saved.rules["classical"]})
    saved.save(file := tmp_path / "strategy.json")
    for _ in range(2):
        export(proxy, tmp_path, "--strategy", file, *BACKENDS, *ROUTER, "--route-token", "secret")
    check(proxy, tmp_path / CONFIGS[proxy])
    assert Strategy.read(file) == saved
    assert (tmp_path / "previous-1" / CONFIGS[proxy]).exists()
    holders = [each for each in tmp_path.glob("*.*") if "secret" in each.read_text()]
    assert [each.stat().st_mode & 0o077 for each in holders] == [0]


@pytest.mark.parametrize("policy", ["random", "power-of-two", "size-interval", "time-slice:4"])
def test_a_policy_is_exported_by_its_class_whatever_its_name(proxy, tmp_path, policy):
    known, backends = strategy(policy), ("127.0.0.1:9001", "127.0.0.1:9002")
    renamed = replace(known, policy="entangled", rules={"entangled": known.rules[policy]})
    first, second = (write(proxy, s, tmp_path, backends).read_text() for s in (known, renamed))
    assert second == first.replace(policy, "entangled", 1)


def test_a_folder_with_odd_signs_stays_text(proxy, tmp_path):
    folder = tmp_path / "it's {a}; #b"
    export(proxy, folder, "--policy", "entangled", *BACKENDS, *ROUTER)
    check(proxy, folder / CONFIGS[proxy])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--policy", "entangled"], "give --router URL"),
        (["--policy", "oracle", *ROUTER], "model time only"),
        (["--policy", "join-idle-queue", *ROUTER], "model time only"),
        (["--policy", "time-slice:0.1"], "counts milliseconds"),
        (["--policy", "time-slice:0.001", "--mean-service-ms", "0.01"], "counts milliseconds"),
        (["--speeds", "1,1,1"], "one speed for each server"),
        (["--side", "c"], "side must be a to b"),
        (["--backend", "a:1; }"], "backend must be HOST:PORT"),
        (["--backend", "a:99999"], "backend must be HOST:PORT"),
        (["--listen", "127.0.0.1:9001"], "no backend's address"),
        (["--listen", "a\nb:80"], "listen must be HOST:PORT"),
        (["--router", "https://a:1"], "router must be http://HOST:PORT"),
        (["--route-token", 'a"b'], "route-token must be letters"),
        *((["--trust", text], "trust must be") for text in ("lan", "10.0.0.1/8", "fe80::1%;}", "")),
        (["--deadline-ms", "nan"], "deadline-ms must be"),
        *((["--size-from", f"header:X{sign}Y"], "header name") for sign in "\"'{}\n$ "),
        (["--size-from", "query:a}"], "query name"),
        (["--pair-from", "header:a\n"], "header name"),
        (["--size-from", "body"], "advise LOG --size-from body` fits one"),
        (["--size-from", "body:0,-1"], "a rate above 0"),
        (["--size-from", "body:1,1e-6"], "set --mean-service-ms"),
        (["--size-from", "table:none.csv"], "none.csv"),
        (["--out", "a\nb"], "out must be a path"),
        (["--out", "$host"], "out must be a path"),
    ],
)
def test_what_cannot_be_expressed_is_refused_with_the_reason(tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        export("nginx", "out", "--policy", "round-robin", *BACKENDS, *flags)
    assert not list(tmp_path.iterdir())


def test_a_strategy_for_another_fleet_is_refused(tmp_path):
    strategy("random", servers=3).save(file := tmp_path / "three.json")
    with pytest.raises(InputError, match="give --backend 3 times, not 2"):
        export("haproxy", tmp_path, "--strategy", file, *BACKENDS)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("method,path,seconds\nGET,/é,0.25\n*,/b/*,2\n", "utf-8"),
        ("Method;Path;Seconds\r\nget;/é;0,25\r\n*;/b/*;2\r\n\r\n", "utf-8-sig"),
        ("seconds\tmethod\tpath\n0.25\tGET\t/é\n2\t*\t/b/*", "utf-16"),
    ],
)
def test_a_table_as_people_save_it(tmp_path, text, encoding):
    (file := tmp_path / "sizes.csv").write_text(text, encoding)
    assert SizeFrom.parse(f"table:{file}").routes == (
        Route("GET", "/é", 0.25),
        Route("*", "/b/*", 2),
    )


@pytest.mark.parametrize(
    "row", ['GET,"/a\nb",1', "GET,a,1", "G}T,/a,1", "GET,/a,-1", "GET,/a,", 'GET,/a,"1,250"']
)
def test_a_bad_row_of_a_table_is_refused(tmp_path, row):
    (file := tmp_path / "sizes.csv").write_text(f"method,path,seconds\nGET,/,1\n{row}\n")
    with pytest.raises(InputError, match=r"sizes.csv: line 3") as raised:
        SizeFrom.parse(f"table:{file}")
    assert "--" not in str(raised.value)
