from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from pnpcert import PnpcertError, Segment, Spectrum, check, read_standard, synthesize, write
from tests.support.devices import EYE, device, droop
from tests.support.standards import WIDE_HZ, delayed, follower, for_followers, former

LATE = delayed(former().points[0], 4e-6)
"""Not passive from about 660 Hz up."""


@cache
def old():
    return synthesize(former(), passive_above_hz=80, issuer="Grid", revision=3).standard


def passive_bands(standard):
    return [(s.from_hz, s.to_hz) for s in standard.segments if (s.m == s.m[0, 0].real * EYE).all()]


def test_an_extension_never_gives_up_passivity_unasked(run, tmp_path):
    write(old(), "old.json")
    write(LATE, "late.h5")
    refused = run("synthesize", "late.h5", "--extend", "old.json", "-o", "new.json")
    assert refused.code == 1 and not (tmp_path / "new.json").exists()
    assert "delayed is not passive" in refused.out and "--passive-above 1000" in refused.out
    asked = ("--extend", "old.json", "--passive-above", 1000, "-o", "new.json")
    extended = run("synthesize", "late.h5", *asked)
    assert extended.code == 0 and "m = I no longer holds on" in extended.out
    new = read_standard("new.json")
    (start, stop), beyond = passive_bands(new)
    assert (start, beyond) == (80, (1000, np.inf)) and 400 < stop < 660
    assert (new.issuer, new.revision) == ("Grid", 4)


def test_a_scaled_identity_in_the_middle_is_kept_too():
    low = old().segments[:-1]
    split = [*low, Segment(80, 900, 3 * EYE), Segment(900, 1000, np.exp(0.5j) * EYE)]
    synthesis = synthesize(LATE, extend=replace(old(), segments=split))
    (conflict,) = synthesis.certificate.synthesis.conflicts
    assert synthesis.verdict == "fail" and conflict.cause == "not passive"
    assert conflict.band_hz == pytest.approx((660, 900), rel=0.06)


def test_what_lies_outside_the_band_is_kept():
    wrong = np.exp(1e-3j) * EYE
    segments = [Segment(0, 300, EYE), Segment(300, 2000, wrong), Segment(2000, np.inf, EYE)]
    before = replace(old(), segments=segments, band_hz=(100, 1000))
    after = synthesize(LATE, extend=before).standard
    assert passive_bands(after) == [(0, 300), (2000, np.inf)]
    assert after.segments[-2].from_hz == 1000 and (after.segments[-2].m == wrong).all()


@pytest.mark.parametrize("doubt", ["error", "glitch"])
def test_a_doubtful_violation_of_passivity_neither_fails_nor_changes_it(doubt):
    y = former().points[0].admittance * np.where(np.arange(300) == 250, -1, 1)[:, None, None]
    scan, error = (LATE, 0.03) if doubt == "error" else (device(Spectrum(WIDE_HZ, y)), 0.0)
    synthesis = synthesize(scan, extend=old(), scan_error=error)
    assert (synthesis.verdict, synthesis.standard) == ("inconclusive", None)


def test_passivity_can_be_extended_downward():
    after = synthesize(former(), extend=old(), passive_above_hz=20).standard
    assert passive_bands(after) == [(20, np.inf)] and after.revision == 4


@pytest.mark.parametrize(
    ("options", "revision"),
    [
        ({}, 3),
        ({"passive_above_hz": 80}, 3),
        ({"passive_above_hz": 200}, 3),
        ({"issuer": "Grid", "revision": 3}, 3),
        ({"issuer": "Another"}, 4),
        ({"name": "renamed"}, 4),
        ({"min_scr": 2}, 4),
        ({"name": "renamed", "revision": 9}, 9),
    ],
)
def test_the_revision_rises_exactly_when_something_changes(options, revision):
    synthesis = synthesize(former(), extend=old(), **options)
    assert synthesis.standard.revision == synthesis.certificate.standard.revision == revision
    assert ("nothing changes" in synthesis.certificate.synthesis.message) == (revision == 3)


def test_a_first_change_makes_revision_2_and_a_change_cannot_keep_its_number():
    assert (
        synthesize(former(), extend=replace(old(), revision=None), name="x").standard.revision == 2
    )
    with pytest.raises(PnpcertError, match="does not follow"):
        synthesize(former(), extend=old(), name="x", revision=3)


def test_a_standard_for_followers_is_extended_with_a_new_former():
    before, new = for_followers().standard, device(droop(WIDE_HZ), name="new")
    types = [former(), follower(), new]
    assert check(new, before).verdict == "fail"
    synthesis = synthesize(types, extend=before)
    after = synthesis.standard
    assert (after.min_scr, after.revision, check(types, after).verdict) == (3, 2, "pass")
    assert passive_bands(after)[-1] == passive_bands(before)[-1]
    assert {
        name for each in synthesis.certificate.synthesis.changes for name in each.needed_by
    } == {"new"}


def test_a_follower_that_needs_more_is_told_the_ratio_to_extend_with():
    (point,) = follower().points
    greedy = device(Spectrum(WIDE_HZ, 1.5 * point.admittance))
    before = replace(for_followers().standard, band_hz=(28, 60))
    refused = synthesize(greedy, extend=before)
    lowest = refused.certificate.synthesis.lowest_scr
    assert refused.verdict == "fail" and lowest == pytest.approx(1.5 * 2.56, rel=0.04)
    assert synthesize(greedy, extend=before, min_scr=lowest).standard.min_scr == lowest
