"""The suite's own rules: what counts as slow, and that nothing is skipped under CI."""

from pathlib import Path

import pytest

SKIPS = """
import pytest
from tests.programs import need

def test_a_missing_program(): need("no-such-program")

@pytest.mark.skipif(True, reason="it is marked")
def test_a_mark(): pass

def test_the_shared_folder(public_traces): pass
"""


@pytest.fixture
def suite(pytester):
    pytester.makeconftest(Path(__file__).with_name("conftest.py").read_text())
    pytester.makeini("[pytest]\nmarkers =\n slow\n serial")
    return lambda *flags: pytester.runpytest(
        "--disable-plugin-autoload", "--continue-on-collection-errors", *flags
    )


@pytest.mark.parametrize(
    ("ci", "outcomes"), [("", {"skipped": 4}), ("true", {"skipped": 1, "failed": 1, "errors": 2})]
)
def test_under_ci_only_the_shared_folder_excuses_a_skip(pytester, suite, monkeypatch, ci, outcomes):
    monkeypatch.setenv("CI", ci)
    pytester.makepyfile(test_skips=SKIPS, test_whole="import pytest; pytest.importorskip('absent')")
    suite().assert_outcomes(**outcomes)


def test_browser_fault_and_serial_tests_count_as_slow(pytester, suite):
    pytester.makepyfile(
        test_faults="def test_fault(): assert False",
        test_mixed="""
        import pytest
        def test_quick(): pass
        def test_page(): open_page()
        @pytest.mark.serial
        def test_alone(): assert False
        """,
    )
    suite("-m", "not slow").assert_outcomes(passed=1, deselected=3)
