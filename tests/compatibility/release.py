"""The releases: their source, from git, and the stored list of the last one's public surface.

`python -m tests.compatibility.release COMMIT` makes that commit the last release.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
COMMIT = Path(__file__).with_name("released-commit.txt")
SURFACE = Path(__file__).with_name("released-surface.txt")
_SOURCES = "proto", "libraries", "services", "clients/python"


def _git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, capture_output=True).stdout


def commits():
    """Of every release, the oldest first."""
    return COMMIT.read_text().split()


def unpack(folder, commit=None):
    """Puts a release's source in that folder, or the last one's. Only CI needs git to have it."""
    commit = commit or commits()[-1]
    try:
        archive = _git("archive", commit)
    except (FileNotFoundError, subprocess.CalledProcessError):
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up(f"git does not have the released commit {commit}; fetch the whole history.")
    folder.mkdir(exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def variables(tree):
    """With these, this interpreter runs the source in that folder, whatever is installed."""
    return {"PYTHONPATH": os.pathsep.join(str(tree / source) for source in _SOURCES)}


def run(tree, *arguments):
    """The standard output of Python, run on that tree's source."""
    env = {k: v for k, v in os.environ.items() if not k.startswith("REPHASE_")} | variables(tree)
    command = [sys.executable, "-P", *map(str, arguments)]
    result = subprocess.run(command, env=env, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stderr
    return result.stdout


def surface_of(tree):
    return run(tree, Path(__file__).with_name("surface.py"))


if __name__ == "__main__":
    latest = _git("rev-parse", "--verify", f"{sys.argv[1]}^{{commit}}")
    COMMIT.write_bytes(COMMIT.read_bytes() + latest)
    with tempfile.TemporaryDirectory() as scratch:
        SURFACE.write_text(surface_of(unpack(Path(scratch))))
