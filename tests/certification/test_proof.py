from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from pnpcert import Spectrum, synthesize
from pnpcert.certification.proof import Contradiction, Matrix, Question, Term, flaws
from tests.support.devices import EYE, HZ, device, droop, line, turned
from tests.support.standards import follower

QUESTION = Question(f0_hz=50, rx=(0.02, 1.0), band_hz=(10, 13), angle_spread_deg=0)


def between(point, hz, quantity):
    k = np.searchsorted(point.frequency_hz, hz)
    (lo, hi), ends = point.frequency_hz[k - 1 : k + 1], point.admittance[k - 1 : k + 1]
    drawn = np.linalg.inv if quantity == "Z" else np.array
    return drawn(np.tensordot([hi - hz, hz - lo], drawn(ends), 1) / (hi - lo))


def opposed(count, seed):
    """Random operating points, and one that cancels their sum between two of their samples."""
    rng, hz = np.random.default_rng(seed), np.array([10.0, 11.0, 12.0, 13.0])
    quantities, points = rng.choice(["Y", "Z"], count), []
    for quantity in quantities:
        a, b = rng.standard_normal((2, 2, 2)) + 1j * rng.standard_normal((2, 2, 2))
        straight = a + b * (hz - 11)[:, None, None] / 4
        points.append(Spectrum(hz, np.linalg.inv(straight) if quantity == "Z" else straight))
    ys = [between(point, 11.4, each) for point, each in zip(points, quantities, strict=True)]
    total = sum(y / np.linalg.norm(y, 2) for y in ys)
    terms = [
        Term(hz=11.4, device=0, point=k, between=str(each), x=Matrix.of(EYE))
        for k, each in enumerate(quantities)
    ]
    terms.append(Term(hz=11.4, device=1, point=0, x=Matrix.of(np.linalg.norm(total, 2) * EYE)))
    return terms, [device(*points), device(Spectrum([11.4], [-total]))]


def holds(terms, devices, question=QUESTION):
    return not flaws(Contradiction(interval_hz=question.band_hz, terms=terms), question, devices)


@pytest.mark.parametrize("count", [1, 2, 11, 45])
def test_a_term_that_names_no_line_holds_with_either_on_each_span(count):
    terms, devices = opposed(count, seed=count)
    unnamed = [replace(term, between=None) for term in terms]
    assert holds(terms, devices) and holds(unnamed, devices)
    other = replace(terms[0], between="Y" if terms[0].between == "Z" else "Z")
    assert not holds([other, *terms[1:]], devices)
    assert not holds([replace(unnamed[0], hz=11.41), *unnamed[1:]], devices)


@pytest.mark.parametrize(("top", "known"), [(15.0, True), (15.1, False)])
def test_no_line_is_drawn_across_a_hole_or_beyond_a_scan(top, known):
    scans = [device(Spectrum([10, top], [sign * EYE] * 2)) for sign in (1, -1)]
    terms = [Term(hz=12.0, device=k, point=0, between="Y", x=Matrix.of(EYE)) for k in (0, 1)]
    assert holds(terms, scans) == known
    below = replace(QUESTION, band_hz=(5, 13))
    assert not holds([replace(term, hz=9.0) for term in terms], scans, below)


def test_a_proof_on_two_sets_of_frequencies_names_its_lines_and_holds_by_plain_arithmetic():
    grids = np.geomspace(4.9, 10.2, 30), np.geomspace(4.8, 10.1, 37)
    points = [
        Spectrum(hz, line(hz, 0.3) * np.exp(1j * t))
        for hz, t in zip(grids, (1.6, -1.6), strict=True)
    ]
    types = [device(point, unit="S") for point in points]
    terms = synthesize(types, band_hz=(5, 10)).proof.contradictions[0].terms
    assert any(term.between for term in terms)
    total = 0
    for term in terms:
        if term.line:
            y = line([term.hz], {"min": 0.02, "max": 1}[term.line])[0]
        else:
            y = turned(between(points[term.device], term.hz, term.between), term.angle_deg)
        total = total + y @ term.x.array() / np.linalg.norm(y, 2)
    assert np.abs(total).max() < 1e-9


@cache
def at_a_ratio():
    return synthesize(follower(), min_scr=2, rx=(0.01, 0.3), band_hz=(30, 36)).proof


def test_a_proof_at_a_ratio_holds_by_plain_arithmetic():
    a, (point,) = np.array([[1, 1j], [1, -1j]]) / np.sqrt(2), follower().points
    ends, total = {"min": 0.01, "max": 0.3}, 0
    for term in at_a_ratio().contradictions[0].terms:
        if term.line:
            y = line([term.hz], ends[term.line])[0]
        else:
            z = np.array([ends[end] for end in term.weakest]) + 1j * (term.hz / 50 + np.r_[1, -1])
            y = between(point, term.hz, "Y") + 2 * a.conj().T @ np.diag(1 / z) @ a
        assert np.linalg.eigvalsh(term.x.array())[0] > -1e-16
        total = total + turned(y, term.angle_deg) @ term.x.array() / np.linalg.norm(y, 2)
    assert np.abs(total).max() < 1e-9


@pytest.mark.parametrize(
    "change", [{"min_scr": 3.0}, {"min_scr": None}, {"min_scr": -1.0}, {"rx": (0.01, None)}]
)
def test_a_proof_at_a_ratio_says_nothing_of_another(change):
    proof = at_a_ratio()
    assert not flaws(proof.contradictions[0], proof, [follower()])
    assert flaws(proof.contradictions[0], replace(proof, **change), [follower()])


def test_a_proof_at_a_ratio_needs_its_scan_in_per_unit():
    siemens = device(*follower().points, unit="S")
    assert "per unit" in flaws(at_a_ratio().contradictions[0], at_a_ratio(), [siemens])[0]


@pytest.mark.parametrize("options", [{"breaks_hz": [20, 40]}, {"min_scr": 1}])
def test_one_glitch_proves_nothing_beside_a_denser_scan(options):
    y = droop().admittance * np.where(np.arange(len(HZ)) == 110, -1, 1)[:, None, None]
    types = [device(Spectrum(HZ, y)), device(droop(np.linspace(19, 41, 400)))]
    synthesis = synthesize(types, band_hz=(19.5, 40.5), **options)
    assert (synthesis.verdict, synthesis.proof) == ("inconclusive", None)
