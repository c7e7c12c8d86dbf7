"""A copy of the checkout to install from, and the programs that do it."""

import json
import os
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
SHORT_BENCH = ("--pairs", "200", "--policies", "entangled,classical", "--json")
# A busy machine can make a run invalid for its timing. Its accounting must hold all the same.
VALID_OR_LATE = (0, 3)


def environment(**variables):
    """This process's variables, less those that would leak its checkout, stack or make."""
    leaks = ("BELLROUTE_", "COMPOSE_", "PYTHONPATH", "VIRTUAL_ENV", "MAKE", "MFLAGS", "GIT_")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(leaks)}
    return kept | {name: str(value) for name, value in variables.items()}


def run(*command, statuses=(0,), env=None, **options):
    """Run a program to its end. With `statuses=None`, any exit status will do."""
    done = subprocess.run(
        [str(word) for word in command],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=1800,
        env=env or environment(),
        **options,
    )
    said = done.stdout[-3000:] + done.stderr[-3000:]
    assert statuses is None or done.returncode in statuses, f"{command} failed:\n{said}"
    return done


def succeeds(*command):
    return bool(shutil.which(command[0])) and run(*command, statuses=None).returncode == 0


def copy_checkout(folder):
    """What a fresh clone would hold if everything here were committed."""
    if not succeeds("git", "-C", ROOT, "rev-parse"):
        pytest.skip("this is not a git checkout")
    listing = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listing.stdout.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(ROOT / name, folder / name)
    return folder


def assert_accounted_for(printed, folder):
    """A short bench served every request, some by entanglement, and wrote its files."""
    report = json.loads(printed)
    assert json.loads((folder / "report.json").read_text()) == report
    counts = {
        name: (policy["sent"], policy["completed"], policy["failed"])
        for name, policy in report["policies"].items()
    }
    assert counts == {"entangled": (400, 400, 0), "classical": (400, 400, 0)}
    assert report["policies"]["entangled"]["decided_by"]["stream"] > 0
    assert len((folder / "requests.csv").read_text().splitlines()) == 1 + 800
    assert "Plotly" in (folder / "report.html").read_text()
