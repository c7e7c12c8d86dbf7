"""Each way to install Bellroute gives one that works, away from this checkout."""

import shutil
import sys

import pytest
from packaging.requirements import Requirement

from tests.packaging.checkout import (
    PYPROJECT,
    ROOT,
    SHORT_BENCH,
    VALID_OR_LATE,
    assert_accounted_for,
    copy_checkout,
    environment,
    run,
)
from tests.programs import need

# Compiling every module of every library takes longer than the rest of an install.
UNCOMPILED = {"PIP_COMPILE": "false"}


@pytest.fixture(scope="module", autouse=True)
def package_index():
    asked = [sys.executable, "-m", "pip", "index", "versions", "--retries", "1", "hatchling"]
    if run(*asked, statuses=None).returncode:
        pytest.skip("pip reaches no package index")


@pytest.fixture
def checkout(tmp_path):
    yield copy_checkout(tmp_path / "a checkout")
    # An environment is half a gigabyte, and pytest keeps the folders of three sessions.
    shutil.rmtree(tmp_path)


def install(folder, *requirements):
    """A new environment with these in it. Returns its `bellroute`."""
    run(sys.executable, "-m", "venv", folder)
    pip = (folder / "bin" / "python", "-m", "pip")
    run(*pip, "install", "--quiet", *requirements, env=environment(**UNCOMPILED))
    return folder / "bin" / "bellroute"


def bench_elsewhere(bellroute, checkout, *flags):
    shutil.rmtree(checkout)
    elsewhere = checkout.with_name("elsewhere")
    elsewhere.mkdir()
    # This imports every command, so it finds a library that only the tests' extras brought.
    assert "bench" in run(bellroute, "--help", cwd=elsewhere).stdout
    done = run(bellroute, "bench", *SHORT_BENCH, *flags, cwd=elsewhere, statuses=VALID_OR_LATE)
    (folder,) = (elsewhere / "runs").iterdir()
    assert_accounted_for(done.stdout, folder)


def lowest_versions():
    """Every declared floor. Most have no wheel for a newer Python, so there only the stubs' two."""
    needs = map(Requirement, PYPROJECT["project"]["dependencies"])
    floors = {
        need.name: bound.version
        for need in needs
        for bound in need.specifier
        if bound.operator == ">="
    }
    names = floors if sys.version_info < (3, 12) else ("grpcio", "protobuf")
    return [f"{name}=={floors[name]}" for name in names]


def test_the_wheel_benches_with_the_lowest_declared_versions(checkout, tmp_path):
    # The wheel is built from the source archive, so that is tested too.
    run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", checkout)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    bellroute = install(tmp_path / "env", wheel, *lowest_versions())
    bench_elsewhere(bellroute, checkout, "--transport", "grpc")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A checkout in which `make bench` has run twice, and what each run printed."""
    folder = tmp_path_factory.mktemp("made")
    checkout = copy_checkout(folder / "a checkout")
    make = (need("make"), "bench", f"PYTHON={sys.executable}")
    # On a busy machine `auto` would choose a scale that takes minutes.
    flags = f"ARGS={' '.join(SHORT_BENCH)} --mean-service-ms 5 --out runs/first"
    first = run(*make, flags, cwd=checkout, env=environment(**UNCOMPILED), statuses=None)
    assert first.returncode == 0 or "Error 3" in first.stderr, first.stderr
    yield checkout, first, run(*make, "ARGS=--help", cwd=checkout)
    shutil.rmtree(folder)


def test_make_bench_installs_only_what_a_run_needs_and_only_once(made):
    checkout, first, second = made
    assert_accounted_for(first.stdout, checkout / "runs" / "first")
    assert not (checkout / ".venv" / "bin" / "pytest").exists()
    assert "Installing" in first.stderr
    assert "Installing" not in second.stderr


def test_an_install_from_git_benches(made, checkout, tmp_path):
    checkout = checkout.rename(tmp_path / "repository")
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    run("git", "init", cwd=checkout)
    run("git", "add", "--all", cwd=checkout)
    run("git", *author, "commit", "--no-gpg-sign", "--no-verify", "-m", "All", cwd=checkout)
    # `make bench` has installed the same pinned libraries, so its environment is used again.
    programs = made[0] / ".venv" / "bin"
    pip = (programs / "python", "-m", "pip", "--quiet")
    run(*pip, "uninstall", "--yes", "bellroute")
    assert not (programs / "bellroute").exists()
    run(*pip, "install", "--constraint", ROOT / "constraints.txt", f"git+{checkout.as_uri()}")
    bench_elsewhere(programs / "bellroute", checkout)
