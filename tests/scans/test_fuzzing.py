"""The parsers that this project wrote read or refuse anything: no traceback and no hang."""

import pytest

from tests.support import fuzzing


@pytest.mark.parametrize("block", range(2))
def test_damaged_scans(tmp_path, block):
    assert list(fuzzing.scan_faults(tmp_path, range(40 * block, 40 * block + 40))) == []


def test_damaged_cases(tmp_path):
    (tmp_path / "whole.m").write_bytes(fuzzing.CASE)
    assert fuzzing.read_case(tmp_path / "whole.m").base_mva == 100
    assert list(fuzzing.case_faults(tmp_path, range(600))) == []


def test_the_fuzzer_tells_a_traceback_and_a_hang_from_a_refusal(tmp_path, monkeypatch):
    assert "ZeroDivisionError" in fuzzing.fault_of(lambda _: 1 / 0, tmp_path)
    assert fuzzing.fault_of(fuzzing.read_scan, tmp_path) is None
    monkeypatch.setattr(fuzzing, "PATIENCE", -1)
    assert fuzzing.fault_of(fuzzing.read_scan, tmp_path) == "it hangs"
