"""What every test shares: the split into quick and slow, the rule on skips, and one stack."""

import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

# Tests start hundreds of Python processes. Without cached bytecode each compiles the project
# again, and idle BLAS threads would spin on the cores that the other workers need.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

pytest_plugins = ["pytester"]

# Files that are slow throughout. Elsewhere a test carries `pytest.mark.slow` itself.
SLOW_FILES = (
    "packaging/test_*.py",
    "test_*faults.py",
    "cli/test_frontier_and_paper.py",
    "console/test_console_page.py",
    "examples/test_*.py",
    "benchmarks/test_*.py",
    "simulator/test_coverage.py",
)
NO_SHARED_FOLDER = "the folder ../shared is not beside this checkout"


def _opens_a_browser(item):
    code = getattr(getattr(item, "function", None), "__code__", None)
    return code is not None and not {"open_page", "chromium"}.isdisjoint(code.co_names)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        in_slow_file = any(map(item.path.match, SLOW_FILES))
        if in_slow_file or _opens_a_browser(item) or item.get_closest_marker("serial"):
            item.add_marker(pytest.mark.slow)
    # The longest files start first, so that no worker is left alone with one at the end.
    items.sort(key=lambda item: not {"packaging", "test_docs.py"} & set(item.path.parts[-2:]))


def _fail_if_skipped_under_ci(report):
    if os.environ.get("CI") and report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[2].removeprefix("Skipped: ")
        if reason != NO_SHARED_FOLDER:
            report.outcome = "failed"
            report.longrepr = f"No test may be skipped under CI, but {reason}."
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _fail_if_skipped_under_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _fail_if_skipped_under_ci((yield))


@pytest.fixture(scope="session")
def shared_folder():
    """The folder of public data beside the checkout, which is not part of the project."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "traces").is_dir():
        pytest.skip(NO_SHARED_FOLDER)
    return folder


@pytest.fixture(scope="session")
def public_traces(shared_folder):
    return shared_folder / "traces"


@pytest.fixture(scope="session")
def shared_stack():
    """One stack, in each worker, for all the tests that leave it in good health."""
    from tests.stacks import local_stack

    with local_stack() as local:
        yield local
