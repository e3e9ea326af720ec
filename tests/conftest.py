import os

# The tests already fill every core, and their matrices are small.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import json
from dataclasses import dataclass

import pytest

from pnpcert.cli import main
from tests.support import outside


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
    if not outside.FOLDER.is_dir():
        pytest.skip("no scans from other tools: set PNPCERT_OUTSIDE_SCANS")
    return outside.FOLDER
