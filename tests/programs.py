"""Outside programs that tests need. `.ci/run` installs each of them."""

import os
import shutil
from pathlib import Path

import pytest

# .ci/run fetches some into .tools, and Debian keeps servers off a user's PATH.
_PATH = os.pathsep.join(
    [str(Path(__file__).parents[1] / ".tools" / "bin"), *os.get_exec_path(), "/usr/sbin"]
)


def need(*names):
    """The path of a program that goes by one of these names.

    Without it the test is skipped, and under CI conftest.py turns that skip into a failure.
    """
    for name in names:
        if found := shutil.which(name, path=_PATH):
            return found
    return pytest.skip(f"{names[0]} is not installed")
