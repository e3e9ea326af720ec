from functools import cache

import numpy as np
import pytest

from pnpcert import Spectrum, check, synthesize
from pnpcert.core.numbers import rounded_down, rounded_up
from pnpcert.report.certificate import synthesis_facts
from pnpcert.synthesis import segmenting
from pnpcert.synthesis.inequalities import Inequalities, Request
from pnpcert.synthesis.segmenting import (
    round_between,
    round_edges,
    silent,
)
from tests.support.devices import device, droop, plain_margin
from tests.support.standards import WIDE_HZ, attainable_margin, former

TYPES = {"machine": former(), "droop": device(droop(WIDE_HZ, kp=0.016, kq=0.008))}


@cache
def default(name):
    return synthesize(TYPES[name])


def margin_at(standard, hz, y):
    return min(plain_margin(s.m, y) for s in standard.segments if s.from_hz <= hz <= s.to_hz)


@pytest.mark.parametrize("name", TYPES)
def test_the_least_margin_is_most_of_what_21_fixed_segments_give(name):
    fixed = synthesize(TYPES[name], breaks_hz=np.geomspace(1, 1000, 22)[1:-1])
    margins = [each.certificate.devices[0].margin for each in (default(name), fixed)]
    assert margins[0] >= 0.8 * margins[1] and margins[0] > 0.02
    edges = [each.to_hz for each in default(name).standard.segments]
    assert len(edges) <= 15 and all(hz == float(f"{hz:.2g}") for hz in edges)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", TYPES)
def test_most_of_the_attainable_margin_is_kept_at_every_frequency(name):
    (point,) = TYPES[name].points
    samples = list(zip(point.frequency_hz, point.admittance, strict=True))[::17]
    ceiling = np.array([attainable_margin(y, hz) for hz, y in samples])
    kept, fewest = (
        np.array([margin_at(each.standard, hz, y) for hz, y in samples]) / ceiling
        for each in (default(name), synthesize(TYPES[name], fewest_segments=True))
    )
    assert kept.min() > 0.7 and kept.max() < 1.001 and fewest.min() < 0.3


def test_a_stated_tolerance_is_the_error_that_breaks_its_segment():
    synthesis, (point,) = default("droop"), TYPES["droop"].points
    tolerances = synthesis.certificate.synthesis.tolerances
    for segment, each in zip(synthesis.standard.segments, tolerances, strict=True):
        y = point.admittance[(segment.from_hz <= WIDE_HZ) & (segment.to_hz >= WIDE_HZ)]
        assert each.band_hz == (segment.from_hz, segment.to_hz)
        assert 0.7 < each.scan_error / plain_margin(segment.m, y).min() <= 1 + 1e-6
    least = min(each.scan_error for each in tolerances)
    verdicts = [
        check(TYPES["droop"], synthesis.standard, scan_error=factor * least).verdict
        for factor in (0.8, 1.05)
    ]
    assert verdicts == ["pass", "inconclusive"]
    told = dict(synthesis_facts(synthesis.certificate.synthesis))["Tolerates"]
    assert f"{100 * rounded_down(least):g}% on" in told and told.count("%") > 1


def test_a_dip_between_the_first_frequencies_tried_is_found():
    hz = np.linspace(32, 40, 200)
    turn = 1.5 * np.exp(-(((hz - 35.7) / 0.8) ** 2))
    y = np.zeros((len(hz), 2, 2), dtype=complex)
    y[:, 0, 0], y[:, 1, 1] = np.exp(1j * turn), np.exp(-1j * turn)
    inequalities = Inequalities([device(Spectrum(hz, y))], Request(50, (0.02, 1), (32, 40), 90), 0)
    segments, ceiling = segmenting.widest_margin_segments(inequalities, [(32, 40)], silent)
    assert ceiling == pytest.approx(attainable_margin(y[turn.argmax()], 35.7), rel=0.2)
    assert len(segments) <= 8


def test_too_many_segments_give_way_to_fewer_with_less_room(monkeypatch):
    monkeypatch.setattr(segmenting, "MOST_SEGMENTS", len(default("droop").standard.segments) - 2)
    synthesis = synthesize(TYPES["droop"])
    assert (
        synthesis.verdict == "pass" and len(synthesis.standard.segments) <= segmenting.MOST_SEGMENTS
    )


def test_round_numbers():
    assert round_edges((0.99, 2.1)) == [0.99, 1.2, 1.4, 1.6, 1.8, 2.0, 2.1]
    assert [round_between(*pair) for pair in ((32, 40), (44, 45), (44.1, 44.2))] == [36, 44.5, None]
    assert (rounded_up(0.3), rounded_up(41.01), rounded_down(0.29), rounded_down(419)) == (
        (0.3, 42, 0.29, 410)
    )
