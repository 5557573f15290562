"""An earlier version, taken from the repository's history, as a baseline."""

import contextlib
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parent.parent
RELEASE = "919aecb"


@contextlib.contextmanager
def released_tree(commit: str = RELEASE) -> Iterator[Path]:
    """A folder that holds the files of a commit, by default those of version 0.1.0."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def run_in(tree: Path, line: list[str], **variables: str) -> bytes:
    """What a command prints when it imports the packages and the benchmarks of this tree."""
    paths = os.pathsep.join(str(tree / part) for part in ("", "solvers", "benchmarks"))
    environment = os.environ | {"PYTHONPATH": paths} | variables
    return subprocess.run(line, cwd=tree, env=environment, capture_output=True, check=True).stdout
