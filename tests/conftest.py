import os

# The tests already fill every core, and their matrices are small.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from pnpcert.cli import main


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder. No command may ever end in an internal error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PNPCERT_DEBUG", raising=False)

    def command(*arguments, internal_error=False):
        code = main([str(each) for each in arguments])
        found = Run(code, *capsys.readouterr())
        assert ("internal error" in found.err) == internal_error, found.err
        return found

    return command


@pytest.fixture
def outside_scans():
    """Scans by other tools, whose licences keep them out of this repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "scans"
    folder = Path(os.environ.get("PNPCERT_OUTSIDE_SCANS", default))
    if not folder.is_dir():
        pytest.skip("no scans from other tools: set PNPCERT_OUTSIDE_SCANS")
    return folder
