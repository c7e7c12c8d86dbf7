"""What the Dockerfile needs on a machine that can pull no image: a base, and wheels."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

from tests.packaging.checkout import PYPROJECT, ROOT, run, succeeds

OFFICIAL_BASE = "python:3.11-slim"
# Debian 12 has the same Python. The image is kept, since making it takes a minute.
RELEASE = "bookworm"
LOCAL_BASE = f"bellroute-test-base:{RELEASE}"


def debian_mirror():
    """The Debian mirror that this machine's apt uses, or nothing for debootstrap's own choice."""
    asked = ("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian")
    return run(*asked).stdout.split()[:1] if shutil.which("apt-get") else []


def make_base(tag):
    if os.geteuid() != 0 or not shutil.which("debootstrap"):
        pytest.skip(f"{OFFICIAL_BASE} cannot be pulled, and a base needs debootstrap and root")
    with tempfile.TemporaryDirectory() as folder:
        root, archive = Path(folder, "root"), Path(folder, "base.tar")
        small = ("--variant=minbase", "--include=python3-venv")
        run("debootstrap", *small, RELEASE, root, *debian_mirror())
        run("tar", "-C", root, "--exclude=*.deb", "-cf", archive, ".")
        run("docker", "import", archive, tag)


def base_image():
    """The official image if it is here or can be pulled, or else one made here."""
    for image in (OFFICIAL_BASE, LOCAL_BASE):
        if succeeds("docker", "image", "inspect", image):
            return image
    if succeeds("docker", "pull", OFFICIAL_BASE):
        return OFFICIAL_BASE
    make_base(LOCAL_BASE)
    return LOCAL_BASE


def supply_wheels(folder):
    needs = (*PYPROJECT["project"]["dependencies"], *PYPROJECT["build-system"]["requires"])
    target = ("--only-binary", ":all:", "--python-version", "3.11")
    pinned = ("--constraint", ROOT / "constraints.txt")
    run(sys.executable, "-m", "pip", "download", "-q", "--dest", folder, *target, *pinned, *needs)
